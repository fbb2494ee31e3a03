"""A week's roster, in words and as a scheduler's table."""

from collections.abc import Iterator

from ambusite.phrases import count, listed
from ambusite.results.roster import CoverRow, RosterResult, ShiftRow
from ambusite.results.study import StudyResults
from ambusite.storage.stations import csv_text

_MOST_SPELLS = 3


def roster_sentence(results: StudyResults, name: str) -> str:
    """What the recommended roster takes, beside today's."""
    if not (roster := results.roster) or name != "recommended":
        return ""
    today, new = roster.today, roster.recommended

    def beside(now: float, before: float | None, form: str = ",g") -> str:
        if before is None or not roster.changed:
            return ""
        same = f"{now:{form}}" == f"{before:{form}}"
        return " (as today)" if same else f" (today {before:{form}})"

    subject = "The new roster" if roster.changed else "Today's roster"
    sentence = (
        f"{subject} has {new.unit_hours:,g} unit-hours a week"
        f"{beside(new.unit_hours, today.unit_hours)} on "
        f"{count(new.vehicles, f'{roster.vehicle} unit' if roster.vehicle else 'vehicle')}"
        f"{beside(new.vehicles, today.vehicles)}."
    )
    if roster.changed and new.vehicles > today.vehicles:
        sentence += " No cost is counted for the further vehicles."
    if new.busiest is not None:
        ceiling = f", against a ceiling of {roster.most_busy:.0%}" if roster.most_busy else ""
        sentence += (
            f" In the simulation, the busiest shift spends {new.busiest:.0%} of its time on jobs"
            f"{beside(new.busiest, today.busiest, '.0%')}{ceiling}."
        )
    return sentence


def cover_sentence(row: CoverRow) -> str:
    """What changes at a station, after its name. Many small changes are left to the roster's
    table."""
    total = f"goes from {row.hours_before:g} to {row.hours:g} unit-hours a week"
    total = total if row.hours != row.hours_before else f"keeps its {row.hours:g} unit-hours a week"
    # Each spell lies within the one before it, so the counts add up.
    parts = [
        f"{count(len(spells) - spells[::-1].index(hours), 'unit')} {way} on duty {_when(hours)}"
        for way, spells in (("more", row.more), ("fewer", row.fewer))
        for hours in dict.fromkeys(spells)
    ]
    spelt_out = sum(part.count(",") + 1 for part in parts) <= _MOST_SPELLS
    change = f"{total}, with {listed(parts)}" if spelt_out else f"{total}, in other shifts"
    emptied = f". It has no unit for {row.hours_emptied:g} hours a week that are covered today"
    return change + emptied * bool(row.hours_emptied)


def _when(hours: str) -> str:
    text = hours.replace("-", "\u2013")
    return "at all hours" if hours == "all" else f"daily {text}" if hours[0].isdigit() else text


def rules_sentence(roster: RosterResult) -> str:
    """What shifts a new roster could have."""
    lengths = listed([*map(str, roster.shift_hours)]).replace(" and ", " or ")
    days = "with weekdays and weekends apart"
    days = days if roster.weekends_apart else "and are the same on every day, since the work is"
    return f"New shifts last {lengths} hours, {days}."


def spans(shift: ShiftRow) -> Iterator[tuple[float, float]]:
    """Where a shift starts in the day and how much of it it takes, in percent, on each side of
    midnight."""
    start, end = (int(time[:2]) + int(time[3:]) / 60 for time in (shift.start, shift.end))
    for first, last in [(start, end)] if start < end else [(0, end), (start, 24)]:
        yield 100 * first / 24, 100 * (last - first) / 24


def roster_csv(roster: RosterResult) -> str:
    """The shifts, with a row for each."""
    rows = (dict(shift) | {"busy": round(shift.busy, 3)} for shift in roster.shifts)
    return csv_text(list(ShiftRow.model_fields), (row.values() for row in rows))
