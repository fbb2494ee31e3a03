"""Times, shares, distances and money, written for a reader."""

from collections.abc import Sequence

KM_A_MILE = 1.609344
_SMALL_SECONDS = 4.95
_POINTS = "\u00a0points"


def clock(minutes: float | None, signed: bool = False, tenths: bool = True) -> str:
    """A time as minutes and seconds, like 8:59. A change of under 5 s has its tenths."""
    if minutes is None:
        return "\u2013"
    seconds = round(abs(minutes) * 60)
    if signed and tenths and 0.05 <= abs(minutes) * 60 < _SMALL_SECONDS:
        return f"{_sign(minutes, signed)}0:{abs(minutes) * 60:04.1f}"
    return f"{_sign(minutes if seconds else 0, signed)}{seconds // 60}:{seconds % 60:02d}"


def duration(minutes: float) -> str:
    """A time without its sign, like 1 min 20 s."""
    whole, seconds = divmod(round(abs(minutes) * 60), 60)
    if abs(minutes) * 60 < _SMALL_SECONDS:
        return f"{abs(minutes) * 60:.1f}\u00a0s"
    return f"{whole}\u00a0min {seconds}\u00a0s" if whole else f"{seconds}\u00a0s"


def figure(value: float | None, unit: str, signed: bool = False) -> str:
    """A figure in minutes, as a share or as a number of people. A change is `signed`."""
    if value is None or unit == "minutes":
        return clock(value, signed)
    digits = 1 if unit != "people" or not 0.0005 <= abs(value) < 0.95 else 2 + (abs(value) < 0.095)
    size = f"{abs(value):,.{digits}f}" if unit == "people" else f"{abs(value):.1%}"
    size = size.replace("%", _POINTS) if signed else size
    return _sign(round(value, digits if unit == "people" else 3), signed) + size


def gap(value: float, unit: str) -> str:
    """The size of a change, like "28 s", "1.5 points" or "0.4"."""
    if unit == "minutes":
        return duration(value)
    return figure(abs(value), unit).replace("%", _POINTS)


def step_of(unit: str) -> str:
    """What a price is given for."""
    return {"minutes": "second", "share": "point"}.get(unit, "survivor")


def interval(bounds: Sequence[float] | None, unit: str = "minutes", signed: bool = True) -> str:
    """An interval as "low to high". Times have tenths of a second only if both are small."""
    if bounds and unit == "minutes" and 60 * max(map(abs, bounds)) >= _SMALL_SECONDS:
        return " to ".join(clock(bound, signed, tenths=False) for bound in bounds)
    ends = " to ".join(figure(bound, unit, signed) for bound in bounds or ())
    return ends.replace(f"{_POINTS} to", " to") or "\u2013"


def km_in(unit: str) -> float:
    """The kilometres in one of "km" and "miles"."""
    return KM_A_MILE if unit == "miles" else 1.0


def speed(kmh: float, unit: str) -> str:
    """A speed in the measure that goes with "km" or "miles"."""
    return f"{kmh / KM_A_MILE:.0f}\u00a0mph" if unit == "miles" else f"{kmh:g} km/h"


def distance(km: float, unit: str) -> str:
    """A distance in kilometres or miles."""
    value = km / km_in(unit)
    return f"{value:,.{2 if value < 0.95 else 1 if value < 100 else 0}f}\u00a0{unit}"


def money(amount: float | None, currency: str, signed: bool = False) -> str:
    """An amount to three figures, like $1,250,000. A currency that is a word comes after it."""
    if amount is None:
        return "\u2013"
    size = f"{float(f'{abs(amount):.3g}'):,.0f}"
    named = f"{size}\u00a0{currency}" if currency.isalpha() else currency + size
    return _sign(round(amount), signed) + named


def _sign(value: float, signed: bool) -> str:
    return "\u2212" if value < 0 else "+" if signed and value > 0 else ""
