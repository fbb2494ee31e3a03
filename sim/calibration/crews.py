"""Each station's vehicles, hours, habits and district, and those of the outside posts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sim.arrays import Bools, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.learning import LearnedHabits
from sim.calibration.log import CallLog
from sim.calibration.shifts import duty_shares, whole_units
from sim.errors import InputError
from sim.model.calendar import QUARTERS_A_WEEK
from sim.model.habits import LAST_RESORT, StationHabits
from sim.model.operations import (
    HOURS_A_WEEK,
    Crew,
    Operations,
    OutsidePost,
    turnout_factor,
    vehicle_types,
)
from sim.model.service import Model
from sim.plans.constraints import UNLIMITED
from sim.plans.duties import as_rows, by_quarter


def with_crews_and_habits(
    operations: Operations,
    model: Model,
    on_duty: Ints,
    learned: LearnedHabits | None,
    config: Configuration,
    is_open: Bools,
) -> Operations:
    """The operations with all that sets one station apart from another, and the outside posts, on
    a day when these bases are open."""
    count, times = len(config.fleet), learned.crews if learned else None
    is_open = np.bincount(config.owner, is_open, len(is_open)) > 0  # A shut base has no hours.
    crews, habits = (
        _crews(model, on_duty * is_open[:, None, None], config),
        [*_habits(model, learned, config)],
    )
    outside = tuple(
        OutsidePost(
            int(config.site_of_base[n]), int(config.by_vehicle[n].sum()), crews[n], habits[n]
        )
        for n in np.flatnonzero(is_open & (config.owner >= count))
    )
    return replace(
        operations,
        crews=tuple(crews[:count]) * (set(crews[:count]) != {Crew()}),
        habits=tuple(habits[:count]) * (set(habits[:count]) != {StationHabits()}),
        night=times.night if times and times.by_night else None,
        ignore_turnout=bool(learned and learned.habits and learned.habits.ignore_turnout),
        outside=outside,
    )


def crew_on_duty(by_vehicle: Ints, on_duty: Ints) -> Crew:
    """The crew of a base with these units, of which so many work by type and time."""
    always = (on_duty == by_vehicle[:, None]).all()
    return Crew(vehicle_types(by_vehicle.tolist()), () if always else as_rows(on_duty))


def _crews(model: Model, on_duty: Ints, config: Configuration) -> list[Crew]:
    stated = np.array([*config.fleet.turnout, *(other.turnout for other in config.others)], float)
    zones = [*config.station_zones.tolist(), *[-1] * len(config.others)]
    return [
        replace(
            crew_on_duty(units, on_duty[n]),
            turnout=1.0
            if np.isnan(stated[n])
            else turnout_factor(float(stated[n]), model.mean_turnout),
            zone=zones[n],
        )
        for n, units in enumerate(config.by_vehicle)
    ]


def _habits(
    model: Model, learned: LearnedHabits | None, config: Configuration
) -> Iterator[StationHabits]:
    count = len(config.fleet)
    times, account = (learned.crews, learned.habits) if learned else (None, None)
    for base, other in enumerate([*[None] * count, *config.others]):
        habits = StationHabits()
        if times:
            parts = (
                x[:, base].round(4).tolist()
                for x in (times.stretch, times.later, times.lag, times.scatter)
            )
            habits = StationHabits(*((day, night) for day, night in parts))  # type: ignore[arg-type]
        if account:
            handicap, away = account.bases.handicap, float(account.away_shares[base])
            usual = away == (model.absences.share if model.absences else 0)
            minutes = round(float(handicap[base] - np.median(handicap[:count])), 3)
            habits = replace(habits, handicap=minutes, away=None if usual else away)
        if other and other.name and not other.units and (not account or account.named):
            habits = StationHabits(away=0.0)  # The log has nothing to say of it.
        # Who went was not followed, so nothing says that a post that was found is asked any sooner.
        if other and (other.last_resort or not (account or other.name)):
            habits = replace(habits, handicap=LAST_RESORT)
        yield habits


def units_on_duty(log: CallLog | None, config: Configuration) -> Ints:
    """Units by base, vehicle type and quarter hour of the week, on the days when it is open.

    Later shifts overrule earlier ones, and the hours of a station's own units overrule them all.
    """
    owned = config.fleet.by_vehicle
    on_duty = np.repeat(owned[:, :, None], QUARTERS_A_WEEK, 2)
    if config.fit_shifts and log:
        on_duty = by_quarter(_seen_on_duty(log, owned))
    for shift in config.shifts:
        for station in shift.stations or range(len(owned)):
            on_duty[station, shift.vehicle, shift.quarters] = min(
                shift.units, owned[station, shift.vehicle]
            )
    for station, duties in enumerate(config.fleet.duties):
        on_duty[station] *= not duties
        for duty in duties:
            on_duty[station, duty.vehicle] += duty.quarters
    today = on_duty[config.open_today[: len(owned)]]
    for vehicle in np.flatnonzero(~today.any(axis=(0, 2)) & (len(owned) > 0)).tolist():
        raise InputError(
            f"No {config.vehicles[vehicle].name} is ever on duty. Check the shifts and stations."
        )
    everyone = np.repeat(config.by_vehicle[:, :, None], QUARTERS_A_WEEK, 2)
    everyone[: len(owned)] = on_duty
    return np.asarray(everyone[config.owner])


def most_on_duty(config: Configuration) -> tuple[tuple[int, ...], ...]:
    """By vehicle type and time, what the shifts for all stations allow; empty if there are none."""
    most = np.full((len(config.vehicles) + len(config.new_types), QUARTERS_A_WEEK), UNLIMITED)
    for shift in (general := [shift for shift in config.shifts if not shift.stations]):
        most[shift.vehicle, shift.quarters] = shift.units
    return as_rows(most) if general else ()


def _seen_on_duty(log: CallLog, owned: Ints) -> Ints:
    """Infer the units on duty from their silences, at stations where more vehicles take turns than
    there are units. No one of those has regular hours."""
    own = (log.station >= 0) & (log.station < len(owned))
    log = log.take((log.unit >= 0) & own & np.isfinite(log.received))
    on_duty = np.repeat(owned[:, :, None], HOURS_A_WEEK, 2)
    for vehicle in np.unique(log.vehicle):
        jobs = log.take(log.vehicle == vehicle)
        minutes = np.nan_to_num(jobs.cleared - jobs.received).clip(0, 240)
        shares = duty_shares(jobs.unit, jobs.clock, minutes, jobs.unit.max() + 1)
        numbers, first = np.unique(jobs.unit, return_index=True)
        expected = np.zeros((len(owned), HOURS_A_WEEK))
        np.add.at(expected, jobs.station[first], shares[numbers])
        ids = np.bincount(jobs.station[first], minlength=len(owned))
        seen = expected.any(axis=1) & (ids > owned[:, vehicle])
        on_duty[seen, vehicle] = whole_units(expected[seen], owned[seen, vehicle])
    return on_duty
