"""What the log shows of each station and unit, and of help from outside."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np

from ambusite.phrases import count, some
from ambusite.results.calibration import StationModel
from ambusite.service.service import Service
from sim.calibration.configuration import Closure
from sim.calibration.model_selection import CONVINCING, Addition
from sim.engines.roster import timings_of
from sim.model.habits import LAST_RESORT
from sim.model.operations import Operations
from sim.plans.duties import ALWAYS, hours_text, join_ids
from sim.plans.plan import Station

_FEWEST_JOBS = 30


def station_models(service: Service) -> tuple[StationModel, ...]:
    """Today's stations, and then the outside posts."""
    model, operations = service.system.model, service.system.operations or Operations(())
    config, today = service.config, service.today.open_stations
    posts = np.flatnonzero(config.open_today & (config.owner >= len(today))).tolist()
    crews = [*(station.crew for station in today), *(post.crew for post in operations.outside)]
    habits = [
        *map(operations.habits_of, range(len(today))),
        *(p.habits for p in operations.outside),
    ]
    if not crews:
        return ()
    stretch, later, lag, scatter, _ = timings_of(operations, model.mean_turnout, crews, habits)
    stated, degrees = np.array([crew.turnout != 1 for crew in crews]), base_degrees(service)
    turnout = stretch * np.where(stated, model.mean_turnout, usual_turnout(service)) + later
    usual = model.absences.share if model.absences else 0.0

    def row(entry: int, base: int) -> StationModel:
        own, habit = today[base] if base < len(today) else None, habits[entry]
        pairs = {"turnout": turnout, "lag": lag, "scatter": scatter}
        cells = {
            "name": base_name(service, base),
            "outside": own is None,
            "lat": own.degrees[0] if own else degrees[base][0],
            "lon": own.degrees[1] if own else degrees[base][1],
            "unit_ids": own.unit_ids if own else join_ids(_unit_names(service, base)) or None,
            "hours_found": _hours_found(service, own) if own else None,
            "away": usual if habit.away is None else habit.away,
            "handicap": habit.handicap if habit.handicap < LAST_RESORT / 2 else None,
        }
        figures = {name: table[[0, -1], entry].round(3).tolist() for name, table in pairs.items()}
        return StationModel.model_validate(cells | figures)

    return tuple(row(*pair) for pair in enumerate([*range(len(today)), *posts]))


def usual_turnout(service: Service) -> float:
    """The median station's mean turnout, on the calls that are measured."""
    data, config = service.data, service.config
    kinds = [kind.times for kind in config.priorities] + [kind.times for kind in config.vehicles]
    if not data or any(times.turnout is not None for times in kinds):
        return service.system.model.mean_turnout
    return float(np.nanmean(data.turnout[~data.calls.background]))


def base_name(service: Service, base: int) -> str:
    """A station's name. A post that was found in the log is called by its units."""
    config, names = service.config, service.inputs.stations.names
    if (owner := config.owner[base]) < len(names):
        return str(names[owner])
    return config.others[base - len(names)].name or some(_unit_names(service, base), 3)


def station_findings(service: Service) -> Iterator[tuple[Addition, str]]:
    """Each way in which the log shows that stations or units differ."""
    rows, scores = station_models(service), service.calibrated.scores
    assert service.data
    # Sentences name only stations with enough jobs to bear them out.
    jobs = np.bincount(service.data.calls.station + 1, minlength=len(rows) + 1)[1:]
    ours = [
        row
        for row, n in zip(rows, jobs, strict=False)
        if not row.outside and n >= min(_FEWEST_JOBS, jobs.max())
    ]
    ours = ours or list(rows)
    if text := _crews(service, ours):
        yield "crews", text
    if units := [*_part_time(service)]:
        yield "unit_hours", f"Some units work only some hours: {some(units, 6)}."
    if posts := found_posts(service):
        share = sum(share_answered(service, base) for base in posts)
        names = some([name for base in posts for name in _unit_names(service, base)])
        yield (
            "outside_help",
            f"Units of no listed station answered {share:.1%} of measured calls: {names}. They are "
            f"taken to come from {count(len(posts), 'post')} of other services, and those that "
            "still answer stay in every plan.",
        )
    if dated := [*_dates(service)]:
        yield (
            "station_dates",
            f"Each period is fitted with the stations that it had: {some(dated)}.",
        )
    if scores.get("station_absences", 0) > CONVINCING and service.system.model.absences:
        least, most = (pick(ours, key=lambda row: row.away) for pick in (min, max))
        yield (
            "station_absences",
            f"Absences differ by station, from {least.away:.0%} of the time at {least.name} to "
            f"{most.away:.0%} at {most.name}.",
        )
    if scores.get("preference", 0) > CONVINCING:
        least, most = (pick(ours, key=lambda row: row.handicap or 0) for pick in (min, max))
        gap = (most.handicap or 0) - (least.handicap or 0)
        yield (
            "preference",
            f"Dispatchers favour some stations. The most favoured is {least.name}, which they "
            f"count as {gap:.1f} min nearer than the least favoured, {most.name}.",
        )


def _crews(service: Service, ours: Sequence[StationModel]) -> str:
    times = service.calibrated.learned and service.calibrated.learned.crews
    if not (times and times.kept):
        return ""
    operations, parts = service.system.operations or Operations(()), []
    for name, what in (
        ("turnout", "takes {} s longer to turn out"),
        ("lag", "is {} s slower on a like route"),
    ):
        if times.kept & {name, f"{name} by night"}:
            table = np.array([getattr(row, name) for row in ours])
            period = int(np.ptp(table, axis=0).argmax())
            when = f", {('by day', 'at night')[period]}," * (f"{name} by night" in times.kept)
            slow, quick = (
                ours[int(n)].name for n in (table[:, period].argmax(), table[:, period].argmin())
            )
            parts.append(
                f"{slow}{when} {what.format(round(60 * np.ptp(table[:, period])))} than {quick}"
            )
    text = (
        f"Crews differ. {'. '.join(parts) or 'The times of some vary more than those of others'}."
    )
    ignored = operations.ignore_turnout and bool(times.kept & {"turnout", "turnout by night"})
    return text + " Dispatchers do not allow for a slow turnout." * ignored


def _hours_found(service: Service, station: Station) -> str | None:
    config, number = service.config, station.number
    found = config.fleet.duties[number] and not service.inputs.stations.duties[number]
    if not (found and config.open_today[number]):
        return None
    return "; ".join(hours_text(duty.hours) for duty in station.listed)


def _part_time(service: Service) -> Iterator[str]:
    for station in service.today.open_stations:
        if _hours_found(service, station):
            units = station.named or [("a unit", duty) for duty in station.duties]
            for name, duty in units:
                if duty.hours != ALWAYS:
                    yield f"{name} at {station.name} ({hours_text(duty.hours)})"


def _dates(service: Service) -> Iterator[str]:
    assert service.data
    last = service.data.calls.day.max()

    def phrase(shut: Closure) -> str:
        if shut.moved:
            return f"moved on {date_text(shut.end if shut.start == -np.inf else shut.start)}"
        if shut.start == -np.inf:
            return f"opened on {date_text(shut.end)}" if shut.end <= last else "never answered"
        if shut.end == np.inf:
            return f"closed on {date_text(shut.start)}"
        return f"was shut from {date_text(shut.start)} to {date_text(shut.end)}"

    for shut in service.config.closures:
        if shut.base < len(service.config.fleet) and not shut.stated:
            yield f"{base_name(service, shut.base)} {phrase(shut)}"


def found_posts(service: Service) -> list[int]:
    others = enumerate(service.config.others, len(service.config.fleet))
    return [base for base, other in others if other.former < 0 and not other.name]


def share_answered(service: Service, base: int) -> float:
    assert service.data
    return float(np.mean(service.data.measured.station == base))


def _unit_names(service: Service, base: int) -> list[str]:
    records, other = service.inputs.records, service.config.others[base - len(service.config.fleet)]
    return records.units.loc[list(other.units), "name"].tolist() if records else []


def base_degrees(service: Service) -> list[list[float]]:
    found: list[list[float]] = (
        service.inputs.projection.to_degrees(service.config.bases).round(4).tolist()
    )
    return found


def date_text(day: float) -> str:
    return (datetime.date(1970, 1, 1) + datetime.timedelta(days=day)).isoformat()
