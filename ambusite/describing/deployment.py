"""Warnings where the log and the stations file disagree, and where few calls are timed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ambusite.amounts import distance
from ambusite.describing.stations import (
    base_degrees,
    base_name,
    date_text,
    found_posts,
    share_answered,
)
from ambusite.inputs.configuring import unit_ids
from ambusite.phrases import some
from ambusite.service.service import Service
from sim.calibration.dates import closures_by_jobs
from sim.calibration.log import CallLog
from sim.plans.plan import direction
from validation.history.areas import StationAreas

_MISSING_STATION = 0.5  # Of the calls that one of our stations answers, on average.

_MISSING_SHARE = 0.1
_FEWEST_JOBS = 5


def deployment_warnings(service: Service) -> Iterator[str]:
    """All of them; none without a log but for stations that are stated to have closed."""
    names = service.inputs.stations.names
    for shut in service.config.closures:
        if shut.stated and shut.end == np.inf:
            yield (
                f"The stations file says that {names[shut.base]} closed on "
                f"{date_text(shut.start)}, so today's plan has it shut."
            )
    if not (data := service.data):
        return
    yield from _silent_stations(service, data.calls)
    yield from _contradicted_dates(service, data.calls)
    yield from _silent_units(service, data.log.take(np.isfinite(data.log.received)))
    yield from _missing_stations(service)
    for station, outer, timed, calls in StationAreas.of_log(data, service.config).poorly_timed():
        where = (
            f"In the outer part of {names[station]}'s area" if outer else f"Around {names[station]}"
        )
        yield (
            f"{where}, only {timed:,} of {calls:,} incidents have a usable time of arrival. "
            "Response times there come from the model, and the log cannot check them."
        )


def _silent_stations(service: Service, calls: CallLog) -> Iterator[str]:
    config, names = service.config, service.inputs.stations.names
    found = [shut for shut in config.closures if shut.base < len(names) and not shut.stated]
    never = [s for s in found if s.start == -np.inf and s.end > calls.day.max() and not s.moved]
    if closed := [names[shut.base] for shut in never if shut.end == np.inf]:
        yield (
            f"No call in the log was answered from {some(closed, 12)}, so today's plan has "
            f"{'them' if closed[1:] else 'it'} shut. If that is wrong, check the unit_ids, or give "
            'the date in a column "opened" of the stations file.'
        )
    seen = {*config.owner[calls.station[calls.station >= 0]], *(s.base for s in config.closures)}
    unseen = [name for n, name in enumerate(names) if n not in seen and calls.names_units]
    if kept := [*(names[shut.base] for shut in never if shut.end < np.inf), *unseen]:
        yield (
            f"No call in the log was answered from {some(kept, 12)}, which today's plan has open "
            "as the stations file says. Check that this is right."
        )
    for shut in found:
        if shut.start > -np.inf and shut.end == np.inf:
            yield (
                f"{names[shut.base]} answered next to no call from {date_text(shut.start)} on, so "
                "today's plan has it shut. If it is open again, give the dates in the columns "
                '"closed" and "opened" of the stations file.'
            )
        elif shut.start > -np.inf and shut.moved:
            lat, lon = base_degrees(service)[_former_base(service, shut.base)]
            yield (
                f"{names[shut.base]} seems to have moved on {date_text(shut.start)}, to about "
                f"{lat:.3f}, {lon:.3f}. Today's plan has it where the stations file does."
            )


def _contradicted_dates(service: Service, calls: CallLog) -> Iterator[str]:
    for shut in service.config.closures if calls.names_units else ():
        during = (calls.station == shut.base) & (calls.day >= shut.start) & (calls.day < shut.end)
        if shut.stated and during.sum() >= _FEWEST_JOBS:
            yield (
                f"{base_name(service, shut.base)} answered {during.sum():,} calls on days when the "
                "stations file has it shut. Check its dates."
            )


def _silent_units(service: Service, log: CallLog) -> Iterator[str]:
    """Units of an open station that never answer, or that stopped, with none in their place."""
    config, ids = service.config, unit_ids(service.inputs)
    if not any(unit >= 0 for listed in config.fleet.listed for unit in listed):
        return
    spells = closures_by_jobs(replace(log, station=log.unit), log.unit.max() + 1)
    stopped = {shut.base: shut.start for shut in spells if shut.end == np.inf}
    silent = []
    for station in service.today.open_stations:
        listed = config.fleet.listed[station.number]
        own = set(log.unit[log.station == station.number].tolist())
        if own and config.open_today[station.number] and len(own - set(stopped)) < station.units:
            for name, unit in zip(ids[station.number], listed, strict=True):
                if unit < 0 or unit in stopped:
                    since = f" since {date_text(stopped[unit])}" if unit in stopped else ""
                    silent.append(f"{name} at {station.name}{since}")
    if silent:
        yield (
            f"These units have no jobs in the log, but stay in today's plan: {some(silent, 8)}. If "
            "one is gone, take it out of the stations file, and use the log from then on."
        )


def _missing_stations(service: Service) -> Iterator[str]:
    config, data = service.config, service.data
    assert data
    for base in found_posts(service):
        share = max(share_answered(service, base), float(np.mean(data.calls.station == base)))
        if not config.open_today[base] or share < min(
            _MISSING_STATION / len(config.fleet), _MISSING_SHARE
        ):
            continue
        km, (lat, lon) = (
            np.hypot(*(config.fleet.xy - config.bases[base]).T),
            base_degrees(service)[base],
        )
        way = direction(config.fleet.xy[km.argmin()].tolist(), config.bases[base].tolist())
        apart = distance(km.min(), service.study.report.distance)
        yield (
            f"A {'station' if km.min() > 1 else 'unit'} is probably missing: "
            f"{base_name(service, base)} answered {np.sum(data.calls.station == base):,} calls, "
            f"from about {lat:.3f}, {lon:.3f}, {apart} {way} of "
            f"{base_name(service, int(km.argmin()))}. If it is yours, add it to the stations file, "
            "since no plan can change it until then."
        )


def _former_base(service: Service, station: int) -> int:
    return int(np.flatnonzero(service.config.owner == station)[-1])
