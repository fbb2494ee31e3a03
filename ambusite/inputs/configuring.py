"""Putting a study's inputs to calibration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ambusite.inputs.reading import Inputs
from ambusite.readers.incidents import as_log
from ambusite.readers.points import Points
from ambusite.readers.rows import label
from ambusite.study.delays import DelayTable
from ambusite.study.operations import DAYS, OutsideTable, ShiftTable, Timing
from sim.arrays import Bools, Floats, Ints
from sim.calibration.activity import trace_units
from sim.calibration.configuration import (
    Closure,
    Configuration,
    FitOptions,
    Fleet,
    OtherBase,
    Shift,
    Stated,
    StatedHospitals,
    StatedPosting,
    StatedPriority,
    StatedTimes,
    StatedVehicle,
)
from sim.calibration.deployment import find_deployment
from sim.calibration.fit import Calibrated, fit_to_log, from_model
from sim.calibration.learning import Learning
from sim.calibration.log import CallLog
from sim.calibration.model_selection import ADDITIONS
from sim.calibration.stamps import Suspects, find_suspects, set_aside
from sim.calibration.stated import poisson_model, stated_model
from sim.errors import InputError
from sim.geo.demand import Demand
from sim.model.distributions import StatedDuration
from sim.model.operations import rules_of
from sim.model.posting import OtherPost, Posting
from sim.model.presets import PRESETS
from sim.model.service import Model
from sim.plans.duties import shift_quarters

_PAPERS_FIT = {"distributions": "gamma", "travel_filter": 1.3}


def calibrate_inputs(
    inputs: Inputs, config: Configuration, learn: Learning
) -> tuple[Calibrated, Configuration, Suspects | None]:
    """Fit a service to the study's log, or make one from its model and demand points.

    The configuration comes back with what the log shows of the stations and units.
    """
    if not (inputs.records and inputs.study.calls):
        return from_model(_given_model(inputs), _places(inputs), config), config, None
    log = call_log(inputs)
    suspects = find_suspects(log, config.fleet.xy)
    if not inputs.study.calls.keep_suspect:
        log = set_aside(suspects)
    log, config = find_deployment(trace_units(log, config.fleet), config)
    return fit_to_log(log, config, learn), config, suspects


def configuration_of(inputs: Inputs, paper: bool) -> Configuration:
    """What the study says of the service, with names turned into numbers.

    For the `paper`'s method, the model gets none of our additions, and is fitted as the paper's is
    unless the study says otherwise.
    """
    study, stations, options = inputs.study, inputs.stations, inputs.study.operations
    calls, posting = study.calls, _posting(inputs)
    priorities = tuple(
        StatedPriority(
            kind.name,
            _times(kind),
            kind.background,
            kind.share,
            tuple(tuple(map(study.vehicle_names.index, choice)) for choice in study.choices(kind)),
            **rules_of(kind),
        )
        for kind in study.priorities
    )
    vehicles = tuple(
        StatedVehicle(
            kind.name,
            _times(kind),
            kind.transports,
            kind.stand_down,
            study.vehicle_names.index(kind.like) if kind.like else -1,
        )
        for kind in study.vehicles
    )
    types, model = len(study.todays_vehicles) or 1, study.model
    if paper:
        unstated = _PAPERS_FIT.keys() - model.model_fields_set
        model = model.model_copy(update={key: _PAPERS_FIT[key] for key in unstated})
    return Configuration(
        fleet=Fleet(
            inputs.projection.to_km(stations.degrees),
            stations.by_vehicle[:, :types],
            stations.turnout,
            areas_of(inputs, stations.degrees)[1],
            stations.duties,
            tuple(
                inputs.records.numbers(ids) if inputs.records else () for ids in unit_ids(inputs)
            ),
            stations.dates[:, 2],
        ),
        router=inputs.router,
        network=inputs.network,
        most_points=inputs.size.points,
        city_boundary=inputs.city is not None,
        options=FitOptions(
            model.distributions,
            model.travel_filter,
            calls.assume.scene if calls and not calls.columns.clear else None,
            options.demand_by_time,
            bool(calls and not calls.columns.assigned and not calls.columns.enroute),
            frozenset(ADDITIONS if paper or "all" in study.model.ignore else study.model.ignore),  # type: ignore[arg-type]
            posting.posting.vehicle if posting and posting.in_log else -1,
            bool(calls and calls.columns.enroute),
        ),
        priorities=priorities or (StatedPriority(),),
        vehicles=vehicles[:types] or (StatedVehicle(),),
        new_types=vehicles[types:],
        has_kinds=bool(priorities or vehicles),
        shifts=tuple(_shift(inputs, table) for table in study.shifts),
        hospitals=_hospitals(inputs),
        fit_shifts=options.fit_shifts,
        fit_turnout=options.fit_turnout,
        dispatch=options.dispatch,
        mutual_aid=options.mutual_aid,
        posting=posting,
        others=tuple(_outside(inputs, table) for table in study.outside),
        closures=tuple(_closures(stations.dates)),
    )


def unit_ids(inputs: Inputs) -> list[tuple[str, ...]]:
    """Each station's ids in the order of its units, which is by vehicle type."""
    stations, records = inputs.stations, inputs.records
    if not records:
        return list(stations.unit_ids)

    def vehicle(name: str) -> int:
        return int(records.units["vehicle"].get(records.numbers([name])[0], len(records.units)))

    mixed = (stations.by_vehicle > 0).sum(axis=1) > 1
    return [
        tuple(sorted(ids, key=vehicle)) if m else ids
        for ids, m in zip(stations.unit_ids, mixed, strict=True)
    ]


def _closures(dates: Floats) -> Iterator[Closure]:
    """A station that closed before it opened was shut in between."""
    for base, (opened, closed, _) in enumerate(dates.tolist()):
        if closed < opened:
            yield Closure(base, closed, opened, stated=True)
            continue
        if np.isfinite(opened):
            yield Closure(base, -np.inf, opened, stated=True)
        if np.isfinite(closed):
            yield Closure(base, closed, np.inf, stated=True)


def _outside(inputs: Inputs, table: OutsideTable) -> OtherBase:
    study, records = inputs.study, inputs.records
    x, y = inputs.to_km(f'[[outside]] "{table.name}"', [table.lat, table.lon])[0].tolist()
    if table.vehicle and table.vehicle not in study.vehicle_names:
        raise InputError(f'[[outside]] "{table.name}" has a vehicle that is not in [[vehicles]].')
    vehicle = study.vehicle_names.index(table.vehicle) if table.vehicle else 0
    units = records.numbers(table.unit_ids) if records else ()
    own = {name.lower() for ids in inputs.stations.unit_ids for name in ids}
    for name, number in zip(table.unit_ids, units, strict=False):
        if number < 0 or name.lower() in own:
            why = "is not in the log" if number < 0 else "is one of a station's unit_ids too"
            raise InputError(f'[[outside]] "{table.name}" has the unit "{name}", which {why}.')
    return OtherBase(
        xy=(x, y),
        by_vehicle=tuple(
            table.units * (n == vehicle) for n in range(len(study.todays_vehicles) or 1)
        ),
        units=units,
        name=table.name,
        turnout=table.turnout,
        last_resort=table.last_resort,
    )


def call_log(inputs: Inputs) -> CallLog:
    """The study's log as it was read, before any stamp is set aside."""
    assert inputs.records and inputs.study.calls
    frame = inputs.records.frame
    city, district = areas_of(inputs, frame[["lat", "lon"]].to_numpy())
    background = np.array([kind.background for kind in inputs.study.priorities] or [False])
    frame = frame.assign(city=city, district=district, background=background[frame["priority"]])
    return as_log(frame, inputs.study.calls)


def _given_model(inputs: Inputs) -> Model:
    choice, demand = inputs.study.model, inputs.study.demand
    assert demand
    if choice.file or choice.preset:
        model = inputs.model or PRESETS[str(choice.preset)]
        model = model.with_volume(demand.calls_per_year) if demand.calls_per_year else model
    else:
        model = poisson_model(demand.calls_per_year or 0)
    delays = map(_stated, (choice.handling, choice.turnout, choice.scene))
    return stated_model(model, StatedTimes(None, *delays), choice.travel_noise)


def _places(inputs: Inputs) -> Demand:
    """The demand file's points that have any weight."""
    assert inputs.points
    used, profiles = inputs.points.weight > 0, inputs.points.profiles
    city, district = areas_of(inputs, inputs.points.degrees[used])
    return replace(
        Demand.of(inputs.places[used], inputs.points.weight[used]),
        city=city,
        district=district,
        profiles=None if profiles is None else profiles[:, used],
    )


def areas_of(inputs: Inputs, degrees: Floats) -> tuple[Bools, Ints]:
    """Whether each place is within [city], and its district; the last is for those in none."""
    known = np.isfinite(degrees[:, 0])
    city, district = np.zeros(len(degrees), bool), np.zeros(len(degrees), np.int64)
    if inputs.city:
        city[known] = inputs.city.locate(degrees[known]) >= 0
    if inputs.districts:
        found = inputs.districts.locate(degrees[known])
        district[known] = np.where(found < 0, len(inputs.districts.names), found)
    return city, district


def _times(table: Timing) -> StatedTimes:
    return StatedTimes(table.speed, *map(_stated, (table.handling, table.turnout, table.scene)))


def _stated(delay: float | DelayTable | None) -> Stated:
    if not isinstance(delay, DelayTable):
        return delay
    if delay.sd:
        return StatedDuration.with_deviation(delay.distribution, delay.mean, delay.sd)
    return StatedDuration(delay.distribution, delay.mean, delay.shape or 1.0)


def _shift(inputs: Inputs, table: ShiftTable) -> Shift:
    stations, (first, last) = inputs.stations, table.hours
    week = shift_quarters(first, (last - first) % 24 or 24, map(DAYS.index, table.days))
    named = stations.numbers(table.station, "[[shifts]] station")
    vehicle = inputs.study.vehicle_names.index(table.vehicle) if table.vehicle else 0
    for station in named:
        if table.units > (owned := stations.by_vehicle[station, vehicle]):
            raise InputError(
                f'A shift puts {table.units} units on duty at "{stations.names[station]}", which '
                f"has {owned}. In {stations.path.name}, give each station its most units."
            )
    return Shift(named, vehicle, week, table.units)


def _hospitals(inputs: Inputs) -> StatedHospitals | None:
    table, places, calls = inputs.study.hospitals, inputs.hospitals, inputs.study.calls
    if not table:
        return None
    return StatedHospitals(
        xy=inputs.projection.to_km(places.degrees) if places else np.zeros((0, 2)),
        shares=hospital_shares(inputs, places) if places else (),
        slowdown=table.slowdown,
        timed=bool(calls and (calls.columns.left_scene or calls.columns.at_hospital)),
        share=table.share,
        on_scene=_stated(table.on_scene),
        transport=_stated(table.transport),
        handover=_stated(table.handover),
    )


def hospital_shares(inputs: Inputs, places: Points) -> tuple[float, ...]:
    """Each hospital's patients: those that the log names, or else its `share` column. A scenario's
    own column comes first. There are none if patients go to the nearest."""
    study, shares = inputs.study, places.weight
    if not (study.hospitals and study.hospitals.choice == "shares"):
        return ()
    column = study.calls and study.calls.columns.hospital
    if inputs.records and column and (places is inputs.hospitals or not shares.any()):
        counts = inputs.records.frame[label(column)].str.lower().value_counts()
        shares = np.array([counts.get(name.lower(), 0) for name in places.names], float)
        shares = shares * (places is inputs.hospitals or shares.all())
    if not shares.any():
        raise InputError(
            f'[hospitals] choice = "shares" needs a "share" column in {places.path}, or '
            "[calls.columns] hospital with the same names as that file."
        )
    return tuple(shares.tolist())


def _posting(inputs: Inputs) -> StatedPosting | None:
    """The study's posting. Stations without units are posts too, and have turnout times."""
    study, stations = inputs.study, inputs.stations
    if not (table := study.posting):
        return None
    lists = [(inputs.spare, True), *([(inputs.posts, False)] if inputs.posts else [])]
    rows = [
        (name, indoors, int(room))
        for of, indoors in lists
        for name, room in zip(of.names, of.capacity, strict=True)
    ]
    others = tuple(
        OtherPost(name, len(stations) + n, indoors, room)
        for n, (name, indoors, room) in enumerate(rows)
    )
    vehicle = table.vehicle or study.plan.clock
    posting = Posting(
        policy=table.policy,
        vehicle=study.vehicle_names.index(vehicle) if vehicle else 0,
        other_posts=others,
        capacities=tuple(stations.capacity.tolist()),
        schedule=inputs.schedule if table.file else None,
        most_moves=table.most_moves,
        longest=table.longest_move,
        least_gain=table.least_gain_percent / 100,
        turnout_anywhere=table.in_log and bool(study.calls),
    )
    xy = inputs.projection.to_km(np.vstack([listed.degrees for listed, _ in lists]))
    return StatedPosting(posting, xy, study.standard, table.in_log)
