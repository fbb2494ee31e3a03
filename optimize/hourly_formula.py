"""A formula for what each hour of the week adds to a score, given each station's units on duty.

Each hour is a steady state. A call waits with Erlang's delay probability for the whole fleet, and
otherwise goes to the nearest station that is not all busy, by his loss probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from optimize.call_losses import CallLosses
from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream, FleetWork, Outcome
from sim.geo.grid import split_cells
from sim.model.calendar import PERIODS, WEEK, period_of
from sim.model.operations import HOURS_A_WEEK
from sim.plans.duties import Duty
from sim.plans.placement import Placement
from sim.plans.shifts import RosterRules
from sim.system import System
from validation.workload import under_way

Runs = Sequence[tuple[CallStream, Outcome]]

_GROUPS, _GROUPS_A_STATION, _MOST_GROUPS = 40, 8, 500
_WAITS = 0.0, 2.0, 5.0, 12.0, 30.0, 80.0, 300.0
_SAMPLED_RUNS = 4
_FULL = 0.98
_UNSERVED = (
    0.02  # What an hour loses for each unit that it lacks to keep up, as a share of the score.
)
_ANY_WAIT = 1e-5  # And if all its calls wait, counted or not.
_HOURS = np.arange(HOURS_A_WEEK)


class HourTables(NamedTuple):
    """By kind of hour: the units that its work keeps busy, and each group of places' `share` of
    that `load` and its `weight` in the score.

    By day or night, group and rank: the station that is asked, and the `loss` of a call that it
    answers. `waiting` is by group and by the mean of `waits`. A unit is `present` for some of its
    time, and a `job` takes so many minutes.
    """

    load: Floats
    share: Floats
    weight: Floats
    night: Ints
    order: Ints
    loss: Floats
    waiting: Floats
    waits: Floats
    present: Floats
    job: float


class Hour(NamedTuple):
    """An hour's `loss`, its `strain` from units that are too busy, and each station's work."""

    loss: float
    strain: float
    busy: Floats


@dataclass(frozen=True)
class HourlyFormula:
    """The formula, with each hour's `kind`. Units are strained beyond the `ceiling`.

    Simulation corrects it around some `base` counts, by hour and station: the losses by a `scale`,
    then by what one unit `more` or `fewer` changes beyond that, and the work by `busy_factor`.
    """

    tables: HourTables
    kind: Ints
    ceiling: float
    base: Ints
    more: Floats
    fewer: Floats
    busy_factor: Floats
    scale: float = 1.0
    _known: dict[tuple[int, bytes], tuple[Hour, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, system: System, rules: RosterRules, runs: Runs, losses: CallLosses) -> Self:
        """The formula for the calls of some runs, whose other vehicle types it takes as given."""
        kind = _HOURS % 24 + 24 * (_HOURS >= 120) * rules.apart
        tables = _tables(system, rules, runs, losses, kind)
        none = np.zeros((HOURS_A_WEEK, len(rules.today)))
        return cls(
            tables, kind, rules.most_busy or 1.0, none.astype(np.int64), none, none, none + 1
        )

    def hour(self, hour: int, counts: Ints) -> Hour:
        """An hour with so many units at each station, before any correction."""
        return self._entry(hour, counts)[0]

    def further(self, hour: int, counts: Ints, stations: Ints) -> Floats:
        """What a further unit at each of some stations adds to the hour's loss and to its
        strain."""
        now, changes = self._entry(hour, counts)
        if len(unknown := stations[np.isnan(changes[0, stations])]):
            found = _with_one_more(
                self.tables, self.kind[hour], counts * 1.0, unknown, self.ceiling
            )
            changes[:, unknown] = found - [[now.loss], [now.strain]]
        return changes[:, stations]

    def correction(self, counts: Ints) -> Floats:
        """What simulation adds to the loss, by hour and station. Each unit beyond the first that
        is added or taken gets half as much."""
        steps = counts - self.base
        each = np.where(steps > 0, self.more, self.fewer)
        return np.asarray(each * (2 - 0.5 ** (np.abs(steps) - 1.0)))

    def corrected(self, base: Ints, more: Floats, fewer: Floats, taken: Floats) -> "HourlyFormula":
        """The formula that agrees with simulation around some counts.

        `more` and `fewer` are the simulated changes in loss by half of the runs, hour and station,
        and NaN where none was tried. `taken` is the simulated work by hour and station.
        """
        every, ones = np.arange(base.shape[1]), np.eye(base.shape[1], dtype=np.int64)
        hours = [self.hour(hour, counts) for hour, counts in enumerate(base)]
        ours = np.array(
            [
                [self.further(hour, counts, every)[0] for hour, counts in enumerate(base)],
                [
                    [
                        self.hour(hour, np.maximum(counts - one, 0)).loss - hours[hour].loss
                        for one in ones
                    ]
                    for hour, counts in enumerate(base)
                ],
            ]
        )
        found = np.stack([more, fewer], axis=1)
        known = np.isfinite(found[0])
        total = np.abs(ours[0])[known[0]].sum()
        scale = float(np.clip(-found[:, 0].mean(axis=0)[known[0]].sum() / (total + 1e-12), 0.2, 5))
        missed = np.where(known, found - scale * ours, 0)
        # What the two halves do not agree on, over the length of a shift, is noise.
        halves = missed.reshape(2, 2, 7, 2, 12, -1).sum(axis=(2, 4))
        agreed = (halves[0] * halves[1]).sum(axis=(1, 2))
        trust = np.clip(agreed / ((halves.mean(axis=0) ** 2).sum(axis=(1, 2)) + 1e-30), 0, 1)
        extra = missed.mean(axis=0) * trust[:, None, None]

        busy = np.array([hour.busy for hour in hours]) + 1e-9
        by_station = (taken.sum(axis=0) + 1e-6) / (busy.sum(axis=0) + 1e-6)
        expected = (busy * by_station).sum(axis=1)
        by_kind = np.bincount(self.kind, taken.sum(axis=1)) / np.bincount(self.kind, expected)
        factor = np.outer(by_kind[self.kind].clip(0.5, 2), by_station)
        return replace(
            self, base=base, more=extra[0], fewer=extra[1], busy_factor=factor, scale=scale
        )

    def _entry(self, hour: int, counts: Ints) -> tuple[Hour, Floats]:
        key = self.kind.item(hour), counts.tobytes()
        if not (found := self._known.get(key)):
            if len(self._known) * len(counts) > 2_000_000:
                self._known.clear()
            now = Hour(*_steady(self.tables, key[0], counts * 1.0, self.ceiling))
            found = self._known[key] = now, np.full((2, len(counts)), np.nan)
        return found


def offered_load(runs: Runs, vehicle: int) -> Floats:
    """The units that one vehicle type's work would keep busy in each hour, if no call waited."""
    loads = []
    for stream, outcome in runs:
        calls, minutes = _jobs(stream, outcome, vehicle)
        loads.append(under_way(stream.ready[calls], minutes) * WEEK / (stream.end - stream.start))
    return np.asarray(np.mean(loads, axis=0))


def _jobs(stream: CallStream, outcome: Outcome, vehicle: int) -> tuple[Ints, Floats]:
    """The calls that fall to a vehicle type, and their minutes. A type that went to none is given
    all that ask for it."""
    asked = stream.ready >= stream.start
    asked &= stream.detail.vehicle == vehicle if stream.detail else True
    served = asked & (outcome.unit >= 0)
    calls = np.flatnonzero(served if served.any() else asked)
    way = np.nan_to_num(outcome.response - outcome.wait - stream.handling, posinf=10.0)
    return calls, way[calls] + stream.after_arrival[calls]


def _tables(
    system: System, rules: RosterRules, runs: Runs, losses: CallLosses, kind: Ints
) -> HourTables:
    stations, demand = len(rules.today), system.demand
    count = min(_GROUPS + _GROUPS_A_STATION * stations, _MOST_GROUPS)
    group = split_cells(demand.xy, demand.weight + 1e-3 * demand.weight.mean(), count)
    count, cells = int(group.max()) + 1, PERIODS * (int(group.max()) + 1)
    # One unit at each station shows how its crews turn out, drive and are asked.
    staff = ((Duty(rules.vehicle),),) * stations
    crews = roster_of(system, Placement.of(range(stations), [1] * stations, staff))

    def answered(
        run: tuple[CallStream, Outcome], station: Ints | int, night: int, wait: float
    ) -> Floats:
        """The losses by group if this type's calls were answered from a station, after a wait."""
        stream, outcome = run
        ours = stream.detail.vehicle == rules.vehicle if stream.detail else True
        own = night, station
        drive = system.travel[station, stream.point] * stream.travel_factor + stream.extra
        drive = np.maximum(drive + crews.lag[own], 0)
        waited = wait * -np.log(np.arange(1, len(stream) + 1) * 0.6180339887 % 1)
        response = stream.handling + waited + stream.turnout * crews.stretch[own] + crews.later[own]
        work = FleetWork.none(0, 0)._replace(
            drive=np.where(ours, drive, outcome.work.drive if outcome.work else 0)
        )
        parts = zip((0, waited, response + drive), outcome[:3], strict=True)
        unit, waited, response = (np.where(ours, new, old) for new, old in parts)
        found = losses(stream, Outcome(unit, waited, response, work))
        return np.asarray(np.bincount(group[stream.point], found, count), float)

    work, measured, by_hour = np.zeros(cells), np.zeros(cells), np.zeros(HOURS_A_WEEK)
    jobs, sampled = [], np.full(count, 1e-9)
    for number, (stream, outcome) in enumerate(runs):
        calls, minutes = _jobs(stream, outcome, rules.vehicle)
        cell, counted = period_of(stream.ready) * count + group[stream.point], stream.measured()
        work += np.bincount(cell[calls], minutes, cells)
        measured += np.bincount(cell[counted], minlength=cells)
        by_hour += np.bincount((stream.ready[counted] % WEEK // 60).astype(int), None, HOURS_A_WEEK)
        jobs.append(minutes.mean() if len(calls) else 1.0)
        sampled += np.bincount(group[stream.point[counted]], None, count) * (number < _SAMPLED_RUNS)

    def per_call(station: Ints | int, night: int, wait: float = 0.0) -> Floats:
        some = runs[:_SAMPLED_RUNS]
        own = (
            station[run[0].point] if isinstance(station, np.ndarray) else station for run in some
        )
        total = sum(answered(run, n, night, wait) for run, n in zip(some, own, strict=True))
        return np.asarray(total / sampled * sampled.sum() / len(some))

    nights, size = range(len(crews.delay)), np.bincount(group)
    drives = np.array([np.bincount(group, row) / size for row in system.travel[:stations]])
    order = np.argsort(drives.T + crews.delay[:, None, :stations], axis=2, kind="stable")
    loss = np.array([[per_call(n, night) for n in range(stations)] for night in nights])
    # A call that waits gets whichever unit clears first, which is about the middle one.
    middle = order[0, group, min(stations // 2, 4)]
    first = np.unique(kind, return_index=True)[1]

    def of_kinds(by_period: Floats, totals: Floats) -> Floats:
        by_period = by_period.reshape(2, -1, count)
        by_period = by_period if rules.apart else by_period.sum(axis=0)
        rows = by_period.reshape(-1, count)[first % 24 // 6 + 4 * (first >= 120)] + 1e-9
        means = np.bincount(kind, totals) / np.bincount(kind)
        return np.asarray(rows / rows.sum(axis=1, keepdims=True) * means[:, None])

    load = of_kinds(work, offered_load(runs, rules.vehicle) + 1e-9)
    return HourTables(
        load=load.sum(axis=1),
        share=load / load.sum(axis=1, keepdims=True),
        weight=of_kinds(measured, by_hour / by_hour.sum()),
        night=crews.period[first].astype(np.int64),
        order=np.ascontiguousarray(order),
        loss=np.ascontiguousarray(np.take_along_axis(loss.transpose(0, 2, 1), order, axis=2)),
        waiting=np.ascontiguousarray(np.array([per_call(middle, 0, wait) for wait in _WAITS]).T),
        waits=np.array(_WAITS),
        present=1 - crews.away_level[:stations] / 255,
        job=float(np.mean(jobs)),
    )


@inlined
def _erlang(offered: float, units: float) -> float:
    """Erlang's loss probability, interpolated between whole numbers of units."""
    chance = 1.0
    for unit in range(1, int(np.ceil(units)) + 1):
        lower = offered * chance / (unit + offered * chance)
        chance += min(units - unit + 1, 1.0) * (lower - chance)
    return chance


@compiled
def _steady(
    t: HourTables, kind: int, counts: Floats, ceiling: float
) -> tuple[float, float, Floats]:
    units, load, night = counts * t.present, t.load[kind], t.night[kind]
    fleet, order, losses = units.sum(), t.order[night], t.loss[night]
    used = min(load / max(fleet, 1e-9), _FULL)
    lost = _erlang(used * fleet, fleet)
    waits = lost / (1 - used * (1 - lost))
    wait = min(t.job / max(fleet * (1 - used), 1e-9), t.waits[-1] - 1e-6)
    knot = np.searchsorted(t.waits, wait) - 1
    ahead = (wait - t.waits[knot]) / (t.waits[knot + 1] - t.waits[knot])

    blocked = np.where(units > 0, used * 0.5, 1.0)
    offered, busy, loss = np.zeros(len(units)), np.zeros(len(units)), 0.0
    for step in range(4):
        offered[:] = 0
        for group in range(len(order)):
            left, found = 1.0, 0.0
            for rank in range(order.shape[1]):
                station = order[group, rank]
                offered[station] += left * t.share[kind, group]
                found += left * (1 - blocked[station]) * losses[group, rank]
                left *= blocked[station]
                if left < 1e-3:
                    break
            if step == 3:
                late = (1 - ahead) * t.waiting[group, knot] + ahead * t.waiting[group, knot + 1]
                loss += t.weight[kind, group] * (
                    (1 - waits) * found / max(1 - left, 1e-9) + waits * late
                )
        for station in range(len(units)):
            blocked[station] = _erlang(load * offered[station], units[station])
    busy = offered * (1 - blocked)
    busy *= load / max(busy.sum(), 1e-9)
    strain = (counts * np.maximum(busy / np.maximum(counts, 1) - ceiling, 0) ** 2).sum()
    loss += _UNSERVED * max(load - _FULL * fleet, 0) + _ANY_WAIT * waits
    return loss, strain / HOURS_A_WEEK, busy


@compiled
def _with_one_more(
    t: HourTables, kind: int, counts: Floats, stations: Ints, ceiling: float
) -> Floats:
    found = np.empty((2, len(stations)))
    for column, station in enumerate(stations):
        counts[station] += 1
        found[0, column], found[1, column], _ = _steady(t, kind, counts, ceiling)
        counts[station] -= 1
    return found
