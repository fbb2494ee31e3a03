"""The offsets from UTC that are written after times, as numbers or as abbreviations."""

import functools
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

# Hours ahead of UTC. Those with several meanings, such as IST, need the study's own zone.
_KNOWN = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_KNOWN |= {"eet": 2, "eest": 3, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_KNOWN |= {f"{zone}st": -hours for hours, zone in enumerate(("e", "c", "m", "p", "ak", "h"), 5)}
_KNOWN |= {f"{zone}dt": -hours for hours, zone in enumerate(("e", "c", "m", "p", "ak", "h"), 4)}


def offset_of(text: str, zone: str | None) -> float:
    """Minutes ahead of UTC; NaN if none is given, and infinite for a zone that is not known."""
    text = text.strip()
    if shifted := re.fullmatch(r"(?:utc|gmt)?\s?([+-])(\d{1,2}):?(\d\d)?", text):
        sign, hours, minutes = shifted.groups("0")
        return (int(hours) * 60 + int(minutes)) * (-1 if sign == "-" else 1)
    own = _abbreviations(zone) if zone else {}
    return own.get(text, 60 * _KNOWN.get(text, np.inf)) if text else np.nan


@functools.cache
def _abbreviations(zone: str) -> dict[str, float]:
    """A zone's own names for its winter and summer times."""
    moments = (
        datetime(year, month, 15, tzinfo=ZoneInfo(zone))
        for year in range(2000, 2040)
        for month in (1, 7)
    )
    return {
        str(moment.tzname()).lower(): offset.total_seconds() / 60
        for moment in moments
        if (offset := moment.utcoffset()) is not None
    }
