"""Times of day and seasons. Bands start at 0, 6, 12 and 18 h; seasons are meteorological."""

from functools import lru_cache

import numpy as np

from sim.arrays import Bools, Floats, Ints

DAY = 1440
WEEK = 7 * DAY
QUARTER = 15
QUARTERS_A_WEEK = WEEK // QUARTER
BAND = 360
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
BANDS = ("early morning", "morning", "afternoon", "evening")
SEASONS = ("Mar-May", "Jun-Aug", "Sep-Nov", "Dec-Feb")  # Named by month, to suit both hemispheres.
PERIODS = 2 * len(BANDS)
AREAS = ("country", "city")


def band_of(clock: Floats) -> Ints:
    """The band of local times given in minutes since any midnight."""
    bands: Ints = np.floor(clock / BAND).astype(np.int64)
    return np.asarray(bands & 3)  # Far quicker than the remainder.


def period_of(minutes: Floats) -> Ints:
    """The band, counted on for weekends, of times given in minutes since a Monday's midnight."""
    weekend: Bools = minutes - np.floor(minutes / WEEK) * WEEK >= 5 * DAY
    return np.asarray(band_of(minutes) + len(BANDS) * weekend)


def hour_of_week(clock: Floats) -> Ints:
    """The hour from Monday 0:00 of local times in minutes since 1970, which began on a Thursday."""
    return (clock // 60 + 72).astype(np.int64) % 168


def weekday_of(day: Ints) -> Ints:
    """The weekday, with Monday as 0, of days counted from 1 January 1970."""
    return (day + 3) % 7


def season_of(day: Ints) -> Ints:
    """The season of days counted from 1 January 1970."""
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return (month - 2) % 12 // 3


@lru_cache(maxsize=16)
def year_in(days: int) -> Ints:
    """The season of each day, when a year is squeezed or stretched into this many days."""
    return season_of(((np.arange(days) + 0.5) * 365 / days).astype(np.int64))


YEAR = year_in(365)
