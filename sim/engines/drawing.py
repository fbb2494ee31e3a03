"""Drawing call streams from the model, or making one from the log's own calls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.calibration.log import CallLog
from sim.compute import generator
from sim.engines.streams import CallStream, Detail
from sim.errors import InputError
from sim.model.calendar import DAY, PERIODS, WEEK, YEAR, band_of, period_of, year_in
from sim.model.distributions import Delay
from sim.model.operations import Hospitals, Work
from sim.system import System

WARM_UP_DAYS = 3


@dataclass(frozen=True)
class _Requests:
    """One entry for each vehicle that an incident needs."""

    incident: Ints
    received: Floats
    season: Ints
    point: Ints
    priority: Ints
    vehicle: Ints


def days_holding(system: System, calls: int) -> Ints:
    """The seasons of whole weeks that hold about this many calls, in a year's proportions."""
    return year_in(7 * max(1, round(365 / 7 * calls / system.model.calls_per_year)))


def draw_stream(system: System, seed: np.random.SeedSequence, seasons: Ints = YEAR) -> CallStream:
    """One replication over days with these seasons, after a warm-up like its first day.

    Each part has its own generator, so changing one part of the model leaves the others' draws.
    """
    seasons = np.r_[np.full(WARM_UP_DAYS, seasons[0]), seasons]
    received = system.model.arrivals(seasons, generator(seed, "gaps"))
    if not (received >= WARM_UP_DAYS * DAY).any():
        raise InputError("Calls are so rare that a simulated period had none.")
    operations, chance = system.operations, generator(seed, "places").random(len(received))
    incident = np.arange(len(received))
    priority: Ints = np.zeros(len(received), np.int64)
    vehicle = priority
    if operations is None:
        point = system.demand.points_at(chance)
    else:
        kinds, rng = operations.priorities, generator(seed, "kinds")
        shares = np.array([kind.share for kind in kinds]).T
        priority = _pick(shares[(received % WEEK / WEEK * len(shares)).astype(np.int64)], rng)
        point = system.demand.points_at(chance, priority * PERIODS + period_of(received))
        needs = _pick(np.array([kind.needs for kind in kinds])[priority], rng)
        incident, vehicle = np.nonzero(needs[:, None] >> np.arange(len(operations.vehicles)) & 1)
    received = received[incident]
    season = seasons[(received / DAY).astype(np.int64)]
    requests = _Requests(incident, received, season, point[incident], priority[incident], vehicle)
    return _stream(system, requests, seed, WARM_UP_DAYS * DAY, len(seasons) * DAY, {})


def replay_stream(
    system: System, calls: CallLog, point: Ints, drive: Floats, seed: np.random.SeedSequence
) -> CallStream:
    """The log's own calls and durations; only what it did not record is drawn.

    `point` is each call's demand point or -1, and `drive` the typical drive from the station that
    really answered. A trip keeps its error against that drive, whichever station answers now.
    """
    monday = (calls.day.min() - calls.weekday[calls.day.argmin()]) * DAY
    incident = np.unique(calls.incident, return_inverse=True)[1]
    guess = system.demand.points_at(generator(seed, "places").random(len(point)))[incident]
    point = np.where(point < 0, guess, point)
    requests = _Requests(
        incident, calls.clock - monday, calls.season, point, calls.priority, calls.vehicle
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
    return _stream(system, requests, seed, float(first), float(last), observed)


def _pick(shares: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with chances in proportion to the row's values."""
    total = np.cumsum(shares, axis=1)
    return np.asarray((rng.random((len(total), 1)) * total[:, -1:] >= total).sum(axis=1))


def _by_cell(cells: Sequence[Delay], cell: Ints, rng: np.random.Generator) -> Floats:
    minutes = np.empty(len(cell))
    for level, duration in enumerate(cells):
        rows = np.flatnonzero(cell == level)
        minutes[rows] = duration.draw(len(rows), rng)
    return minutes


def _stream(
    system: System,
    requests: _Requests,
    seed: np.random.SeedSequence,
    start: float,
    end: float,
    observed: Mapping[str, Floats],
) -> CallStream:
    operations = system.operations
    names = (
        "handling",
        "turnout",
        "travel_factor",
        "scene",
        "transport",
        "handover",
        "travel_extra",
    )
    parts = {name: np.zeros(len(requests.point)) for name in names}
    hospital, drive = _hospitals(system, requests.point, generator(seed, "hospitals"))
    works = (
        [kind.work for kind in operations.priorities] if operations else [(Work.of(system.model),)]
    )
    for priority, vehicle in np.ndindex(len(works), len(works[0])):
        rows = np.flatnonzero((requests.priority == priority) & (requests.vehicle == vehicle))
        rngs = {name: generator(seed, name, priority, vehicle) for name in names}
        for name, values in _draw_work(
            system, works[priority][vehicle], requests, rows, drive, rngs
        ).items():
            parts[name][rows] = values
    if len(works[0]) > 1:
        _share_handling(
            parts["handling"],
            requests,
            system.demand.city[requests.point],
            generator(seed, "call taker"),
        )
    for name, values in observed.items():
        parts[name] = np.where(np.isfinite(values), values, parts[name])

    ready = requests.received + parts["handling"]
    order = np.argsort(ready, kind="stable")
    detail = None
    if operations:
        unsorted = _detail(system, requests, parts, hospital, start, seed)
        detail = Detail(*(values[order] for values in unsorted))  # type: ignore[arg-type]
    handling, turnout, factor, scene = (parts[name][order] for name in names[:4])
    point = requests.point[order].astype(np.int32)
    extra = parts["travel_extra"][order] if system.model.travel.added else None
    away = (
        system.model.absences.timeline(generator(seed, "away")) if system.model.absences else None
    )
    impatient = any(k.patience is not None for k in operations.priorities) if operations else False
    calls = ready[order], handling, point, turnout, factor, scene
    return CallStream(*calls, start, end, detail, extra, away, impatient)


def _draw_work(
    system: System,
    work: Work,
    requests: _Requests,
    rows: Ints,
    to_hospital: Floats,
    rngs: Mapping[str, np.random.Generator],
) -> dict[str, Floats]:
    band, city = band_of(requests.received[rows]), system.demand.city[requests.point[rows]]
    errors = work.travel.errors(len(rows), rngs["travel_factor"])
    factor, extra = work.travel.split(errors, work.travel.effect(band, requests.season[rows], city))
    parts = {
        "handling": _by_cell(work.handling, city.astype(np.int8), rngs["handling"]),
        "turnout": _by_cell(work.turnout, band, rngs["turnout"]),
        "travel_factor": work.pace * factor,
        "scene": _by_cell(work.scene, city.astype(np.int8), rngs["scene"]),
    }
    if extra is not None:
        parts["travel_extra"] = extra
    if transport := work.transport:
        rng, size = rngs["transport"], len(rows)
        taken = rng.random(size) < transport.share
        drive = transport.drive.draw(size, rng) if transport.drive else to_hospital[rows] * factor
        parts["scene"] = np.where(taken, transport.on_scene.draw(size, rng), parts["scene"])
        parts["transport"] = drive * taken
        parts["handover"] = transport.handover.draw(size, rngs["handover"]) * taken
    return parts


def _share_handling(
    handling: Floats, requests: _Requests, city: Bools, rng: np.random.Generator
) -> None:
    """Make an incident's vehicles wait long or short together, since one call taker handles them.

    Independent delays would flatter the first arrival. Values are only reordered among calls of one
    priority, vehicle type and area.
    """
    slowness = rng.random(requests.incident.max() + 1)[requests.incident]
    kind = 2 * (requests.priority * (requests.vehicle.max() + 1) + requests.vehicle) + city
    handling[np.lexsort((slowness, kind))] = handling[np.lexsort((handling, kind))]


def _hospitals(system: System, point: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each call's hospital site or -1, and the drive there."""
    hospitals = (system.operations and system.operations.hospitals) or Hospitals()
    if not hospitals.sites:
        return np.full(len(point), -1), np.zeros(len(point))
    sites = np.array(hospitals.sites)
    drives = system.travel[sites].astype(float)
    if ways := system.ways:
        # The way there differs from the way out as it does for the nearest waypoint.
        skew = ways.typical[sites] - ways.typical[:, sites].T
        drives = np.maximum(drives + skew[:, system.waypoint_of_point], 0)
    if hospitals.shares:
        shares = np.array(hospitals.shares) / sum(hospitals.shares)
        chosen = rng.choice(len(sites), len(point), p=shares)
    else:
        chosen = drives.argmin(axis=0)[point]
    return sites[chosen], hospitals.slowdown * drives[chosen, point]


def _detail(
    system: System,
    requests: _Requests,
    parts: Mapping[str, Floats],
    hospital: Ints,
    start: float,
    seed: np.random.SeedSequence,
) -> Detail:
    operations, count = system.operations, len(hospital)
    assert operations
    background = np.array([kind.background for kind in operations.priorities])[requests.priority]
    clear_site, at_hospital = np.zeros(count, np.int64), np.zeros(count, bool)
    if operations.hospitals:
        ends_there = parts["transport"] + parts["handover"] > 0
        if operations.hospitals.clearing:
            ends_there = generator(seed, "clearing").random(count) < operations.hospitals.clearing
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
        whim=generator(seed, "whim").random(count) if system.model.passing_over else np.ones(count),
    )
