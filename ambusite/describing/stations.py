"""What the log shows of each station and unit, and of help from outside."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np

from ambusite.phrases import count, listed, some
from ambusite.results.calibration import StationModel
from ambusite.service.service import Service
from sim.calibration.configuration import Closure
from sim.calibration.model_selection import CONVINCING, Addition
from sim.engines.roster import timings_of
from sim.model.habits import LAST_RESORT
from sim.model.operations import Operations
from sim.plans.duties import ALWAYS, hours_text, join_ids
from sim.plans.plan import Station, direction
from validation.history.areas import StationAreas

_MISSING_STATION = 0.5  # Of the calls that one of our stations answers, on average.
_MISSING_SHARE = 0.1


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
    turnout, degrees = stretch * model.mean_turnout + later, _degrees(service)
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


def base_name(service: Service, base: int) -> str:
    """A station's name. A post that was found in the log is called by its units."""
    config, names = service.config, service.inputs.stations.names
    if (owner := config.owner[base]) < len(names):
        return str(names[owner])
    return config.others[base - len(names)].name or some(_unit_names(service, base), 3)


def station_findings(service: Service) -> Iterator[tuple[Addition, str]]:
    """Each way in which the log shows that stations or units differ."""
    rows, scores = station_models(service), service.calibrated.scores
    ours = [row for row in rows if not row.outside]
    if text := _crews(service, ours):
        yield "crews", text
    if units := [*_part_time(service)]:
        yield "unit_hours", f"Some units work only some hours: {some(units, 6)}."
    if posts := _found_posts(service):
        share = sum(_share_answered(service, base) for base in posts)
        names = some([name for base in posts for name in _unit_names(service, base)])
        yield (
            "outside_help",
            f"Units of no listed station answered {share:.1%} of calls: {names}. They are taken to "
            f"come from {count(len(posts), 'post')} of other services, and those that still answer "
            "stay in every plan.",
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


def deployment_warnings(service: Service) -> Iterator[str]:
    """Warn where the log and the stations file disagree, and where few calls are timed."""
    config, data = service.config, service.data
    if not data:
        return
    names, last = service.inputs.stations.names, data.calls.day.max()
    found = [shut for shut in config.closures if shut.base < len(names) and not shut.stated]
    never = [shut for shut in found if shut.start == -np.inf and shut.end > last and not shut.moved]
    if closed := [names[shut.base] for shut in never if shut.end == np.inf]:
        yield (
            f"No call in the log was answered from {some(closed, 12)}, so today's plan has "
            f"{'them' if closed[1:] else 'it'} shut. If that is wrong, check the unit_ids, or give "
            'the date in a column "opened" of the stations file.'
        )
    if stated := [names[shut.base] for shut in never if shut.end < np.inf]:
        yield (
            f"No call in the log was answered from {some(stated, 12)}. The stations file states "
            "the hours, so today's plan keeps to those."
        )
    for shut in found:
        if shut.start > -np.inf and shut.end == np.inf:
            yield (
                f"{names[shut.base]} answered next to no call from {_date(shut.start)} on, so "
                "today's plan has it shut. If it is open again, give the dates in the columns "
                '"closed" and "opened" of the stations file.'
            )
        elif shut.start > -np.inf and shut.moved:
            lat, lon = _degrees(service)[_former_base(service, shut.base)]
            yield (
                f"{names[shut.base]} seems to have moved on {_date(shut.start)}, to about "
                f"{lat:.3f}, {lon:.3f}. Today's plan has it where the stations file does."
            )
    yield from _missing_stations(service)
    for station, timed, calls in StationAreas.of_log(data, config).poorly_timed():
        yield (
            f"Around {names[station]}, only {timed:,} of {calls:,} incidents have a time of "
            "arrival. Response times there come from the model, and the log cannot check them."
        )


def _missing_stations(service: Service) -> Iterator[str]:
    config = service.config
    for base in _found_posts(service):
        share, (lat, lon) = _share_answered(service, base), _degrees(service)[base]
        if config.open_today[base] and share >= min(
            _MISSING_STATION / len(config.fleet), _MISSING_SHARE
        ):
            km = np.hypot(*(config.fleet.xy - config.bases[base]).T)
            way = direction(config.fleet.xy[km.argmin()].tolist(), config.bases[base].tolist())
            yield (
                f"A station is probably missing: {base_name(service, base)} answered {share:.0%} "
                f"of calls, from about {lat:.3f}, {lon:.3f}, {km.min():.1f} km {way} of "
                f"{base_name(service, int(km.argmin()))}. If it is yours, add it to the stations "
                "file, since no plan can change it until then."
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
    text = f"Crews differ: {listed(parts) or 'the times of some vary more than those of others'}."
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
            return f"moved on {_date(shut.end if shut.start == -np.inf else shut.start)}"
        if shut.start == -np.inf:
            return f"opened on {_date(shut.end)}" if shut.end <= last else "never answered"
        if shut.end == np.inf:
            return f"closed on {_date(shut.start)}"
        return f"was shut from {_date(shut.start)} to {_date(shut.end)}"

    for shut in service.config.closures:
        if shut.base < len(service.config.fleet) and not shut.stated:
            yield f"{base_name(service, shut.base)} {phrase(shut)}"


def _found_posts(service: Service) -> list[int]:
    others = enumerate(service.config.others, len(service.config.fleet))
    return [base for base, other in others if other.former < 0 and not other.name]


def _former_base(service: Service, station: int) -> int:
    return int(np.flatnonzero(service.config.owner == station)[-1])


def _share_answered(service: Service, base: int) -> float:
    assert service.data
    return float(np.mean(service.data.measured.station == base))


def _unit_names(service: Service, base: int) -> list[str]:
    records, other = service.inputs.records, service.config.others[base - len(service.config.fleet)]
    return records.units.loc[list(other.units), "name"].tolist() if records else []


def _degrees(service: Service) -> list[list[float]]:
    found: list[list[float]] = (
        service.inputs.projection.to_degrees(service.config.bases).round(4).tolist()
    )
    return found


def _date(day: float) -> str:
    return (datetime.date(1970, 1, 1) + datetime.timedelta(days=day)).isoformat()
