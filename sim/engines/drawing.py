"""Drawing call streams from the model, or making one from the log's own calls."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.calibration.log import CallLog
from sim.engines.streams import CallStream, Detail
from sim.errors import InputError
from sim.model.calendar import DAY, PERIODS, WEEK, YEAR, band_of, period_of, year_in
from sim.model.distributions import Delay, distribution_of
from sim.model.operations import Priority, Work
from sim.model.random_streams import RandomStream
from sim.system import System

WARM_UP_DAYS = 3


@dataclass(frozen=True)
class _Requests:
    """One entry for each vehicle that an incident needs, and for each second choice of one."""

    incident: Ints
    received: Floats
    season: Ints
    point: Ints
    priority: Ints
    vehicle: Ints
    alternative: Ints

    def with_alternatives(self, kinds: Sequence[Priority]) -> "_Requests":
        """The requests, each followed by one for its priority's second choice, if it has one."""
        if not any(kind.otherwise for kind in kinds):
            return self
        table = np.array([kind.otherwise or (-1,) * len(kind.work) for kind in kinds])
        second = table[self.priority, self.vehicle]
        rows = np.repeat(np.arange(len(second)), 1 + (second >= 0))
        both = _Requests(*(getattr(self, field.name)[rows] for field in fields(self)))
        first = np.flatnonzero(np.diff(rows) == 0)
        both.vehicle[first + 1] = second[second >= 0]
        both.alternative[first], both.alternative[first + 1] = 1, -1
        return both


def days_holding(system: System, calls: int) -> Ints:
    """The seasons of whole weeks that hold about this many calls, in a year's proportions."""
    return year_in(7 * max(1, round(365 / 7 * calls / system.model.calls_per_year)))


def draw_stream(system: System, seed: np.random.SeedSequence, seasons: Ints = YEAR) -> CallStream:
    """One replication over days with these seasons, after a warm-up like its first day.

    Each part has its own random stream, so changing one part leaves the others' draws.
    """
    draws, seasons = (
        RandomStream.of(seed),
        np.concatenate([seasons[:1].repeat(WARM_UP_DAYS), seasons]),
    )
    received = system.model.arrivals(seasons, draws.named("gaps"))
    if not len(received) or received[-1] < WARM_UP_DAYS * DAY:
        raise InputError("Calls are so rare that a simulated period had none.")
    operations, chance = system.operations, draws.named("places").uniform(len(received))
    incident = np.arange(len(received))
    priority: Ints = np.zeros(len(received), np.int64)
    vehicle = priority
    if operations is None:
        point = system.demand.points_at(chance)
    else:
        kinds, weeks = operations.priorities, received / WEEK
        shares = np.array([kind.share for kind in kinds]).T
        part = ((weeks - np.floor(weeks)) * len(shares)).astype(np.int64)
        priority = draws.named("kinds").pick(shares, part)
        point = system.demand.points_at(chance, priority * PERIODS + period_of(received))
        if len(operations.vehicles) > 1:
            needs = draws.named("needs").pick(np.array([kind.needs for kind in kinds]), priority)
            types = np.arange(len(operations.vehicles))
            incident, vehicle = np.nonzero(needs[:, None] >> types & 1)
            received, point, priority = received[incident], point[incident], priority[incident]
    season = seasons.take((received / DAY).astype(np.int64))
    requests = _Requests(incident, received, season, point, priority, vehicle, 0 * vehicle)
    requests = requests.with_alternatives(operations.priorities if operations else ())
    return _stream(system, requests, draws, WARM_UP_DAYS * DAY, len(seasons) * DAY, {})


def replay_stream(
    system: System, calls: CallLog, point: Ints, drive: Floats, seed: np.random.SeedSequence
) -> CallStream:
    """The log's own calls and durations; only what it did not record is drawn.

    `point` is each call's demand point or -1, and `drive` the typical drive from the station that
    really answered. A trip keeps its error against that drive, whichever station answers now.
    """
    monday = (calls.day.min() - calls.weekday[calls.day.argmin()]) * DAY
    incident = np.unique(calls.incident, return_inverse=True)[1]
    draws = RandomStream.of(seed)
    guess = system.demand.points_at(draws.named("places").uniform(len(point)))[incident]
    point = np.where(point < 0, guess, point)
    requests = _Requests(
        incident,
        calls.clock - monday,
        calls.season,
        point,
        calls.priority,
        calls.vehicle,
        0 * point,
    )
    travel, trips = (
        system.model.travel,
        np.where(calls.away, np.nan, np.maximum(calls.travel, 1e-6)),
    )
    errors = np.where(
        np.isfinite(trips + drive), travel.errors_of(trips, drive, np.zeros(1)), np.nan
    )
    factor, extra = travel.split(errors, np.zeros(1))
    observed = {
        "handling": np.where(calls.waited, np.nan, calls.handling),
        "turnout": calls.turnout,
        "travel_factor": factor,
        "travel_extra": factor * 0 if extra is None else extra,
        "scene": calls.scene,
    }
    if system.operations and any(
        w.transport for kind in system.operations.priorities for w in kind.work
    ):
        timed = np.isfinite(calls.on_site + calls.transport + calls.handover)
        none = np.where(np.isfinite(calls.scene), 0, np.nan)
        observed["scene"] = np.where(timed, calls.on_site, calls.scene)
        observed["transport"] = np.where(timed, calls.transport, none)
        observed["handover"] = np.where(timed, calls.handover, none)
    first, last = requests.received.min(), requests.received.max()
    return _stream(system, requests, draws, float(first), float(last), observed)


def _stream(
    system: System,
    requests: _Requests,
    draws: RandomStream,
    start: float,
    end: float,
    observed: Mapping[str, Floats],
) -> CallStream:
    model, operations = system.model, system.operations
    hospital, drive = _hospitals(system, requests.point, draws.named("hospitals"))
    parts = _draw_parts(system, requests, drive, draws)
    if daily := system.daily_pace:
        slower = system.slower_by_day[requests.point]
        parts["travel_factor"] = parts["travel_factor"] * daily.factors(slower, requests.received)
    if system.job_by_place:
        parts["scene"] = parts["scene"] * system.job_factors[requests.point]
    for name, values in observed.items():
        parts[name] = np.where(np.isfinite(values), values, parts[name])

    ready = requests.received + parts["handling"]
    detail = _detail(system, requests, parts, hospital, start, draws) if operations else None
    extra = parts["travel_extra"] if model.travel.added else None
    point, handling = requests.point.astype(np.int32), parts["handling"]
    calls = ready, handling, point, parts["turnout"], parts["travel_factor"], parts["scene"]
    # Only calls that overtake each other while they are handled are out of order.
    order = np.argsort(ready, kind="stable")
    places = np.flatnonzero(order != np.arange(len(order)))
    sources = order[places]
    for column in (*calls, *(detail or ()), extra):
        if column is not None:
            column[places] = column[sources]
    away = model.absences.timeline(draws.named("away").generator) if model.absences else None
    impatient = any(k.patience is not None for k in operations.priorities) if operations else False
    return CallStream(*calls, start, end, detail, extra, away, impatient, system.demand.district)


def _draw_parts(
    system: System, requests: _Requests, to_hospital: Floats | None, draws: RandomStream
) -> dict[str, Floats]:
    """Each call's delays by name. Those that no call has are zero."""
    operations, count = system.operations, len(requests.point)
    kinds = [k.work for k in operations.priorities] if operations else [(Work.of(system.model),)]
    band, city = band_of(requests.received), system.demand.city.take(requests.point)
    parts: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
    for priority, works in enumerate(kinds):
        for vehicle, work in enumerate(works):
            own = draws.named(priority, vehicle)
            if len(kinds) == len(works) == 1:
                return parts | _draw_work(work, band, requests.season, city, to_hospital, own)
            rows = np.flatnonzero((requests.priority == priority) & (requests.vehicle == vehicle))
            drive = None if to_hospital is None else to_hospital[rows]
            drawn = _draw_work(work, band[rows], requests.season[rows], city[rows], drive, own)
            for name, values in drawn.items():
                parts[name][rows] = values
    if len(kinds[0]) > 1:
        _share_handling(parts["handling"], requests, city, draws.named("call taker"))
        # Both choices are ready at once. New types come last, so a fitted one sets the time.
        first = np.flatnonzero(requests.alternative > 0)
        lower = first + (requests.vehicle[first + 1] < requests.vehicle[first])
        parts["handling"][first] = parts["handling"][first + 1] = parts["handling"][lower]
    return parts


def _draw_work(
    work: Work,
    band: Ints,
    season: Ints,
    city: Bools,
    to_hospital: Floats | None,
    draws: RandomStream,
) -> dict[str, Floats]:
    size, area = len(band), city.astype(np.int64)

    def by_cell(name: str, cells: Sequence[Delay], cell: Ints) -> Floats:
        return draws.named(name).by_cell([*map(distribution_of, cells)], cell)

    def drawn(name: str, delay: Delay) -> Floats:
        return draws.named(name).draw(distribution_of(delay), size)

    factor, extra = work.travel.draw(band, season, city, draws.named("travel"))
    parts = {
        "handling": by_cell("handling", work.handling, area),
        "turnout": by_cell("turnout", work.turnout, band),
        "travel_factor": work.pace * factor,
        "scene": by_cell("scene", work.scene, area),
    }
    if extra is not None:
        parts["travel_extra"] = extra
    if transport := work.transport:
        taken = draws.named("taken").uniform(size) < transport.share
        if transport.drive:
            drive = drawn("transport", transport.drive)
        else:
            drive = factor * (0 if to_hospital is None else to_hospital)
        parts["scene"] = np.where(taken, drawn("on scene", transport.on_scene), parts["scene"])
        parts["transport"] = drive * taken
        parts["handover"] = drawn("handover", transport.handover) * taken
    return parts


def _share_handling(
    handling: Floats, requests: _Requests, city: Bools, draws: RandomStream
) -> None:
    """Make an incident's vehicles wait long or short together, since one call taker handles them.

    Independent delays would flatter the first arrival. Values are only reordered among calls of one
    priority, vehicle type and area.
    """
    slowness = draws.uniform(requests.incident.max() + 1)[requests.incident]
    kind = 2 * (requests.priority * (requests.vehicle.max() + 1) + requests.vehicle) + city
    for number in np.flatnonzero(np.bincount(kind)):
        rows = np.flatnonzero(kind == number)
        handling[rows[np.argsort(slowness[rows])]] = np.sort(handling[rows])


def _hospitals(
    system: System, point: Ints, draws: RandomStream
) -> tuple[Ints, Floats] | tuple[None, None]:
    """Each call's hospital site and the drive there, if there are hospitals."""
    hospitals = system.operations.hospitals if system.operations else None
    if not (hospitals and hospitals.sites):
        return None, None
    sites = np.array(hospitals.sites)
    drives, nearest = system.to_hospitals
    if hospitals.shares:
        chosen = draws.pick(np.array([hospitals.shares]), np.zeros(len(point), np.int64))
    else:
        chosen = nearest[point]
    return sites[chosen], hospitals.slowdown * drives.take(chosen * drives.shape[1] + point)


def _detail(
    system: System,
    requests: _Requests,
    parts: Mapping[str, Floats],
    hospital: Ints | None,
    start: float,
    draws: RandomStream,
) -> Detail:
    operations, count = system.operations, len(requests.point)
    hospital = np.full(count, -1) if hospital is None else hospital
    assert operations
    background = np.array([kind.background for kind in operations.priorities])[requests.priority]
    clear_site, at_hospital = np.zeros(count, np.int64), np.zeros(count, bool)
    if operations.hospitals:
        ends_there = parts["transport"] + parts["handover"] > 0
        if operations.hospitals.clearing:
            ends_there = draws.named("clearing").uniform(count) < operations.hospitals.clearing
        at_hospital = (hospital >= 0) & ends_there
        clear_site = np.where(at_hospital, hospital, system.waypoint_of_point[requests.point])
    zone = system.demand.zone[requests.point] * (operations.mutual_aid is not None)
    return Detail(
        incident=requests.incident.astype(np.int32),
        counted=~background & (requests.received >= start),
        priority=requests.priority.astype(np.int32),
        vehicle=requests.vehicle.astype(np.int32),
        zone=zone.astype(np.int32),
        transport=parts["transport"],
        handover=parts["handover"],
        hospital=np.where(at_hospital, hospital, -1).astype(np.int32),
        clear_site=clear_site.astype(np.int32),
        pass_draw=draws.named("whim").uniform(count)
        if system.model.passing_over
        else np.ones(count),
        alternative=requests.alternative.astype(np.int32),
    )
