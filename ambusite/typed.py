"""Hours, money and shares as people type them. What is ambiguous raises a `ValueError`, whose words
follow the value in a message."""

import itertools
import re

import numpy as np

from sim.arrays import Bools
from sim.plans.duties import ALWAYS, DAY_NAMES, hours_of, shift_quarters

_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_TIME = r"(\d\d?)(?:[:.h]?(\d\d))?h? ?(?:([ap])\.?m?\.?)?"
_SPELL = re.compile(rf"([a-z &/-]*?):? *{_TIME}-{_TIME}", re.ASCII)
_ALL_HOURS = re.compile(r"all( hours| day)?|always|24 ?([/x] ?7|h|hrs?|hours?)")
_DAY_WORDS = {"weekdays?": "mon-fri", "weekends?": "sat-sun", "daily|every day": "", "and|&|/": " "}
_LIKE_HOURS = 'is not like "all", "07:30-19:30" or "Mon-Fri 08:00-20:00"'
_MONEY = re.compile(r"(-?)([^\d.,-]{0,4})(-?)(\d[\d.,]*)(k|m|mn|million)?([^\d.,-]{0,4})", re.I)
_CURRENCY = re.compile(r"[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|[A-Z]{3}|kr\.?|z\u0142|")
_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6}


class AmbiguousError(ValueError):
    """A number's one mark may be for decimals or for thousands."""


def _plain(text: str) -> str:
    text = " ".join(text.translate(_DASHES).lower().split())
    text = text.replace("noon", "12pm").replace("midnight", "12am")
    return re.sub(r" ?- ?| (to|till|until) ", "-", text)


def read_hours(text: str) -> int:
    """One unit's hours, like "all", "7am-7pm" or "Mon-Fri 07:30-19:30, Sat 10:00-18:00"."""
    if (text := _plain(text)) == "none" or _ALL_HOURS.fullmatch(text):
        return ALWAYS * (text != "none")
    spells: list[tuple[list[int], float, float]] = []
    # A comma between days, as in "Sat, Sun 8-20", ends no spell.
    for spell in re.sub(r"\b([a-z]{3,}), ?(?=[a-z]{3})", r"\1 ", text).split(","):
        if not (found := _SPELL.fullmatch(spell.strip())):
            raise ValueError(_LIKE_HOURS)
        spells.append((_days(found[1]), *_ends(found)))
    works = [shift_quarters(first, (last - first) % 24 or 24, on) for on, first, last in spells]
    for one, other in itertools.combinations(range(len(spells)), 2):
        if spells[one][0] == spells[other][0] and _meet(works[one], works[other]):
            raise ValueError('has spells that meet or overlap. Put ";" between two units\' hours')
    return hours_of(np.logical_or.reduce(works))


def _meet(one: Bools, other: Bools) -> bool:
    """Whether two spells overlap, or one ends as the other starts, unless at midnight."""
    handovers = (np.roll(one, 1) & other) | (one & np.roll(other, 1))
    return bool((one & other).any() or handovers.reshape(7, -1)[:, 1:].any())


def read_spell(text: str) -> tuple[float, float]:
    """The hours at which a spell such as "07:30-19:30" starts and ends."""
    if not (found := _SPELL.fullmatch(_plain(text))) or found[1]:
        raise ValueError('is not like "07:30-19:30"')
    return _ends(found)


def read_clock(text: str) -> float:
    """The hour of a time of day such as "07:30" or "7pm"."""
    if not (found := re.fullmatch(_TIME, _plain(text), re.ASCII)):
        raise ValueError('is not a time of day like "07:30"')
    return _hour(*found.groups())


def _ends(found: re.Match[str]) -> tuple[float, float]:
    start, end = found.groups()[1:4], found.groups()[4:]
    first, last = _hour(*start), _hour(*end)
    marked = any(hour.startswith("0") for hour, _, _ in (start, end))
    marked |= all(len(hour) == 2 and minutes for hour, minutes, _ in (start, end))
    if not (start[2] or end[2] or marked) and last <= first < 13:
        evening = f"{int(first):02d}:{start[1] or '00'}-{int(last) + 12}:{end[1] or '00'}"
        raise ValueError(f'may end in the morning or the evening. Write it like "{evening}"')
    bare, mate = (first, last) if end[2] else (last, first)
    if bool(start[2]) != bool(end[2]) and 1 <= bare < 13 and not marked:
        # As in "9-5pm" and "9am-5", where only one reading gives a spell of 12 hours or less.
        readings = [bare % 12 + half for half in (0, 12)]
        lengths = [((mate - x) if end[2] else (x - mate)) % 24 or 24 for x in readings]
        bare = readings[int(np.argmin(lengths))]
        first, last = (bare, mate) if end[2] else (mate, bare)
    return first, last


def _hour(hours: str, minutes: str | None, half: str | None) -> float:
    hour, minute = int(hours), int(minutes or 0)
    if minute >= 60 or hour + minute / 60 > 24 or (half and not 1 <= hour <= 12):
        raise ValueError(_LIKE_HOURS)
    if minute % 15:
        raise ValueError("is not on a quarter hour, which is as fine as shifts go")
    return (hour % 12 + 12 * (half == "p") if half else hour) + minute / 60


def _days(text: str) -> list[int]:
    for words, meaning in _DAY_WORDS.items():
        text = re.sub(words, meaning, text)
    days: list[int] = []
    for run in text.split():
        ends = [end[:3].title() for end in run.split("-")]
        if len(ends) > 2 or not set(ends) <= set(DAY_NAMES):
            raise ValueError(_LIKE_HOURS)
        first, last = DAY_NAMES.index(ends[0]), DAY_NAMES.index(ends[-1])
        days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
    return sorted(set(days)) or list(range(7))


def read_amount(text: str, decimal: str | None = None) -> float:
    """A number like "1 200", "$250,000", "1.5m" or "75%".

    `decimal` is the decimal mark of the numbers around it, if that is known. Without it, one mark
    before three digits is ambiguous, unless a currency shows that they are no cents.
    """
    text = re.sub(r"[\s'\u2019]", "", text.translate(_DASHES))
    if text.endswith("%"):
        return read_amount(text[:-1], decimal) / 100
    found = _MONEY.fullmatch(text)
    if not (found and all(map(_CURRENCY.fullmatch, found.group(2, 6))) and found[4].isascii()):
        raise ValueError("is not a number")
    digits, multiple = found[4], _MULTIPLES[(found[5] or "").lower()]
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        other = "." if "," in digits else ","
        decimal = other if (found[2] or found[6]) and multiple == 1 else decimal
        if decimal is None:
            raise AmbiguousError("may have a mark for thousands or for decimals. Write it without")
    elif marks := re.findall("[.,]", digits):
        decimal = marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
    decimal = decimal or "."
    group = re.escape(".,".replace(decimal, ""))
    if not re.fullmatch(
        rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})(\{decimal}\d*)?", digits
    ):
        raise ValueError("is not a number")
    value = float(re.sub(group, "", digits).replace(",", ".")) * multiple
    return -value if found[1] or found[3] else value
