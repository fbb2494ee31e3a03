"""The recommended roster, shift by shift, and the work that it meets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ambusite.results.roster import CoverRow, RosterResult, ShiftRow, WeekRow
from ambusite.stages.choosing import Choice
from sim.model.calendar import DAY
from sim.plans.duties import Duty, by_hour, clock_text, days_text, hours_of, hours_text
from sim.plans.placement import Placement
from sim.plans.plan import Station
from sim.plans.shifts import RosterRules, WeeklyShift, on_vehicles
from validation.workload import Workload


def roster_of_choice(choice: Choice) -> RosterResult | None:
    """The roster of a study that asks for one, with its work on fresh calls."""
    analysis, question = choice.comparison.analysis, choice.comparison.question
    if not (rules := question.whole.rules.roster):
        return None
    staff_of, workers = question.whole.rules.staffing.of, analysis.workers
    known = {roster.plan: roster.shifts for roster in choice.solution.rosters}
    streams = replace(question.whole.scorer, system=question.system).streams(
        analysis.service.seed_for("workload"), analysis.effort.budget.streams, workers
    )

    def week(plan: Placement) -> tuple[WeekRow, Workload]:
        work = Workload.of(question.system, plan, rules.vehicle, streams, workers)
        duties = [duty for own in staff_of(plan) for duty in own if duty.vehicle == rules.vehicle]
        return WeekRow(
            unit_hours=rules.hours(staff_of(plan)),
            vehicles=sum(bool(duty.hours) for duty in duties),
            on_duty=by_hour(work.on_duty.sum(axis=1)).round().astype(int).tolist(),
            busiest=max(map(work.busy, (*known[plan], *rules.kept_shifts)), default=None),
        ), work

    today, (new, work) = week(question.current)[0], week(choice.plan)
    stations, names = (
        choice.comparison.plan(choice.plan).open_stations,
        analysis.service.metrics.vehicles,
    )
    best = choice.comparison.plan(choice.best).open_stations
    return RosterResult(
        vehicle=names[rules.vehicle] if len(names) > 1 else None,
        shift_hours=rules.lengths,
        weekends_apart=rules.apart,
        most_busy=rules.most_busy,
        changed=rules.changes(staff_of(choice.plan)),
        today=today,
        recommended=new,
        cover=tuple(filter(None, (_cover(station, rules) for station in stations))),
        best_cover=tuple(filter(None, (_cover(station, rules) for station in best))),
        shifts=tuple(row for s in stations for row in _rows(s, known[choice.plan], rules, work)),
        calls=work.calls.round(3).tolist(),
        background=work.background.round(3).tolist(),
    )


def _cover(station: Station, rules: RosterRules) -> CoverRow | None:
    before, after = map(rules.on_duty, (rules.today[station.number], station.duties))
    more, fewer = (
        tuple(hours_text(hours_of(gap > n)) for n in range(gap.max()))
        for gap in (after - before, before - after)
    )
    hours = {"hours_before": before.sum() / 4, "hours": after.sum() / 4}
    hours["hours_emptied"] = np.count_nonzero((before > 0) & (after == 0)) / 4
    return (
        CoverRow(station=station.name, more=more, fewer=fewer, **hours) if more or fewer else None
    )


def _rows(
    station: Station, shifts: Sequence[WeeklyShift], rules: RosterRules, work: Workload
) -> Iterator[ShiftRow]:
    """A station's shifts, unit by unit."""
    named, number = sorted(station.named, key=lambda unit: unit[0] not in rules.kept_ids), 0
    kept = [
        duty for duty in rules.kept[station.number] if duty.vehicle == rules.vehicle and duty.hours
    ]
    alone = (
        tuple((duty,) * (n == station.number) for n in range(len(rules.today))) for duty in kept
    )
    own = tuple(sorted(shift for shift in shifts if shift.station == station.number))
    for place, unit in enumerate([*map(rules.shifts_of, alone), *on_vehicles(own)]):
        duty = Duty(rules.vehicle, hours_of(np.any([shift.quarters for shift in unit], axis=0)))
        if found := next((pair for pair in named if pair[1] == duty), None):
            name = named.pop(named.index(found))[0]
        else:
            name = f"{'new ' * bool(station.named)}unit {(number := number + 1)}"
        for shift in sorted(unit):
            start, end = (round(60 * h) % DAY for h in (shift.start, shift.start + shift.length))
            yield ShiftRow(
                station=station.name,
                unit=name,
                days=days_text(shift.days) or "Mon-Sun",
                start=clock_text(start),
                end=clock_text(end),
                hours_a_week=shift.hours,
                busy=work.busy(shift),
                kept=place < len(kept),
            )
