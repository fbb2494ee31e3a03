"""A study's question as rules: first for buildings alone, and then for units, hours and money."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ambusite.service.service import Service
from ambusite.study.settings import Study
from optimize.question import SearchTask
from optimize.rostering import weekends_differ
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.costs import WEEKS_A_YEAR, Spending
from sim.plans.duties import Duties, Duty, daily, duties_of
from sim.plans.plan import Station, Today
from sim.plans.shifts import RosterRules
from sim.plans.staffing import Staffing

# A fleet is refused only if it is over all three of these limits.
_ANY_FLEET, _FLEET_TIMES, _CALLS_A_UNIT = 200, 10, 500


@dataclass(frozen=True)
class Candidates:
    """The sites other than today's, of which the first have `names`, and whether each is `allowed`.

    They are numbered from `first`. `homes_allowed` says whether another station may take each of
    today's sites.
    """

    first: int
    xy: Floats
    names: tuple[str, ...]
    capacity: Ints
    allowed: Bools
    homes_allowed: Bools


def crews_of(today: Today, add: int, new_units: int) -> tuple[Crew, ...]:
    """The crews of today's stations, and then of those that the search adds."""
    added = (today.new_crew(today.added(new_units)),) * add
    return tuple(station.crew for station in today.stations) + added


def building_rules(service: Service, found: Candidates) -> Constraints:
    """The question as the samplers and the analytical models take it.

    Stations keep their units, unless all units are alike and a fleet is shared out. Stations that
    may open or not are left out, unless there are no others.
    """
    study, stations, today = service.study, service.inputs.stations, service.today.today
    plan, count = study.plan, len(stations)
    keep, shut, leave = (
        stations.numbers(getattr(plan, key), f"[plan] {key}")
        for key in ("keep", "must_close", "must_move")
    )
    for station in sorted({*keep} & {*shut, *leave} | {*shut} & {*leave}):
        raise InputError(
            f'[plan] names "{stations.names[station]}" in more than one of keep, must_move and '
            "must_close."
        )
    require_a_possible_question(study, stations.units.tolist())
    _require_a_likely_fleet(service)
    add, close = _to_open(service) + _optional(service) * (not count), max(plan.close, len(shut))
    crews, capacity = crews_of(today, add, plan.new_units), site_capacity(service, found)
    fleet = plan.fleet if _units_alike(service) else None
    if not fleet and (plan.fleet or study.target):
        capacity[capacity > 0] = UNLIMITED  # The whole rules will share the units out anew.
    for station in () if fleet else np.flatnonzero(stations.units > capacity[:count]).tolist():
        raise InputError(
            f'"{stations.names[station]}" has {stations.units[station]} units but a capacity of '
            f"{capacity[station]}. Raise its capacity, or set [plan] fleet to share the units out "
            "anew."
        )
    allowed = np.r_[found.homes_allowed, np.zeros(found.first - count, bool)]
    allowed[[*shut, *leave]], capacity[[*shut, *leave]] = False, 0

    # Turnout sets no station apart, since buildings are not to trade places for it.
    named = (*shut, *leave)
    kinds = [(replace(c, turnout=1.0), n if n in named else None) for n, c in enumerate(crews)]
    # A closure must leave each vehicle type a station, unless a new station brings that type.
    types = range(len(study.todays_vehicles)) if close and len(study.vehicles) > 1 else ()
    needed = [kind for kind in types if not (add and kind == today.added_type)]
    return Constraints(
        current=service.config.fleet.placement,
        allowed=np.r_[allowed, found.allowed],
        capacity=capacity,
        move=0
        if study.roster
        else (len(leave) if study.narrow else count)
        if plan.move is None
        else plan.move,
        add=add,
        close=close,
        keep=keep,
        new_units=plan.new_units,
        fleet=fleet,
        crews=tuple(map(list(dict.fromkeys(kinds)).index, kinds)),
        one_of=tuple(
            tuple(np.flatnonzero(units).tolist()) for units in stations.by_vehicle.T[needed]
        ),
        shut=shut,
        leave=leave,
    )


def whole_rules(
    service: Service, found: Candidates, buildings: Constraints, sites: Floats
) -> Constraints:
    """The whole question. A target or a budget starts from the number of units that there is."""
    study, today, plan = service.study, service.today.today, service.study.plan
    count, spare = len(today.stations), _optional(service)
    add = _to_open(service)
    crews = crews_of(today, buildings.add, plan.new_units)
    crews += (Crew(),) * (count + add + spare - len(crews))
    rules = replace(
        buildings, add=add, spare=spare, fleet=None, capacity=site_capacity(service, found)
    )
    rules.capacity[[*rules.shut, *rules.leave]] = 0

    own, more = tuple(map(duties_of, crews, rules.own_units.tolist())), plan.add_units
    units, fixed = sum(rules.current.units), tuple[int, ...]()
    if pooled := bool(plan.fleet or (study.target and not study.roster)):
        own = own[:count] + ((),) * (add + spare)
        room = np.sort(np.delete(rules.capacity[:count], [*rules.shut, *rules.leave]))
        fits = min(units, int(room[: buildings.stations].sum()))
        more = (plan.fleet or max(fits, buildings.stations)) - units
    elif not study.roster and _anything_goes(service, rules) and len(set(own[:count])) > 1:
        # With no capacity given, no station is taken to hold more than today's largest.
        rules.capacity[rules.capacity == UNLIMITED] = max(rules.current.units)
        pooled, fixed = True, rules.keep
    if study.budget is not None and not pooled:
        more = min(more, 0)
    staffing = Staffing(
        crews=crews,
        own=own,
        new=new_units(service),
        more=more,
        pooled=pooled,
        fixed=fixed,
        retimed=plan.change_hours,
    )
    kinds = [crew.zone for crew in crews] if pooled else [*rules.crews, *[-1] * spare]
    prices = service.prices
    return replace(
        rules,
        crews=tuple(kinds[: len(crews)]),
        one_of=(),
        unit_rules=staffing,
        spending=Spending(prices, prices.at(sites), study.budget) if prices else None,
    )


def require_a_possible_question(study: Study, units: Sequence[int]) -> None:
    """Refuse to withdraw more than there is, given the `units` at each station."""
    plan = study.plan
    close = max(plan.close, len(plan.must_close))
    if units and close >= len(units) + plan.add:
        raise InputError(
            f"[plan] close = {close} cannot be met: there are {len(units)} stations, and one "
            "station must remain."
        )
    if -plan.add_units > (spare := sum(units) - len(units) + close) and plan.add_units < 0:
        raise InputError(
            f"[plan] add_units = {plan.add_units} cannot be met. The service has {sum(units)} "
            f"units, and must leave a unit at each station, so at most {spare} can be withdrawn."
        )


def _require_a_likely_fleet(service: Service) -> None:
    """Refuse a fleet so large that it must be a slip, and would take hours to place."""
    plan, units = service.study.plan, int(service.inputs.stations.units.sum())
    calls = service.system_under(plan.scenario).model.calls_per_year
    most = max(_ANY_FLEET, _FLEET_TIMES * max(units, plan.add), round(calls / _CALLS_A_UNIT))
    for key, fleet in (("fleet", plan.fleet or 0), ("add_units", units + plan.add_units)):
        if fleet > most:
            raise InputError(
                f"[plan] {key} asks for {fleet:,} units in all, and the service has {units:,} for "
                f"about {calls:,.0f} calls a year. The most that can be placed for it is {most:,}."
            )


def most_added(service: Service) -> int:
    """How many units a budget may be spent on."""
    study = service.study
    if study.roster:  # Its unit-hours are then bought only as far as they are worth it.
        return UNLIMITED * bool(study.costs and (study.budget is not None or study.costs.worth))
    if not study.costs or study.budget is None or study.plan.fleet or study.target:
        return 0
    if study.plan.add_units:
        return max(study.plan.add_units, 0)
    return UNLIMITED if study.costs.unit_hour else 0


def _to_open(service: Service) -> int:
    """How many stations must open. Under a budget none must, but a new service opens all that it
    can pay for."""
    plan, budget, prices = service.study.plan, service.study.budget, service.prices
    if budget is None or not prices:
        return plan.add
    if service.today.open_stations:
        return 0
    today = service.today.today
    duties = duties_of(today.new_crew(today.added(plan.new_units)), plan.new_units)
    each = prices.yearly(np.array([np.r_[prices.station, prices.at_places].min()]), (duties,), 0)
    return min(plan.add, max(int(budget / each + 1e-9), 1)) if each > 0 else plan.add


def _optional(service: Service) -> int:
    """How many stations may open or not."""
    study = service.study
    affordable = study.plan.add if study.budget is not None and service.today.open_stations else 0
    return affordable + (study.target.new_stations if study.target else 0)


def _anything_goes(service: Service, rules: Constraints) -> bool:
    """Whether the question leaves today's stations wholly open."""
    plan = service.study.plan
    named = rules.add or rules.close or rules.leave or plan.add_units or plan.change_hours
    return plan.move is None and not named and len(rules.movable) > 1


def _units_alike(service: Service) -> bool:
    today = service.today.today
    return not (today.has_shifts or len(today.unit_columns) > 1 or service.study.plan.shift_hours)


def new_units(service: Service) -> Duties:
    """The units that may be added, starting at any hour: of the new types, or else of the clock's
    type, or else of any."""
    plan, today = service.study.plan, service.today.today
    types = range(len(today.unit_columns))
    if service.study.new_types and plan.add_units >= 0:
        types = types[today.added_type :]
    elif plan.clock:
        types = types[service.study.vehicle_names.index(plan.clock) :][:1]
    hours = [daily(start, plan.shift_hours or 24) for start in range(24)]
    return tuple(dict.fromkeys(Duty(kind, mask) for kind in types for mask in hours))


def site_capacity(service: Service, found: Candidates) -> Ints:
    """The most units that each site can hold."""
    stations = service.inputs.stations
    others = np.zeros(found.first - len(stations), np.int64)
    capacity = np.r_[stations.capacity, others, found.capacity]
    return np.where(capacity == UNLIMITED, service.study.plan.capacity or UNLIMITED, capacity)


def roster_rules(service: Service, task: SearchTask) -> RosterRules | None:
    """The study's [roster], which is for the type of vehicle that the search may add."""
    study, today = service.study, service.today.today
    if not (table := study.roster):
        return None
    staff, names = tuple(s.duties for s in today.stations), {name.lower() for name in table.keep}
    known = [name for s in today.stations for name in (s.name, *(unit for unit, _ in s.named))]
    for name in (name for name in table.keep if name.lower() not in map(str.lower, known)):
        close = difflib.get_close_matches(name, known, 1, 0)[0]
        raise InputError(
            f'[roster] keep has "{name}", which is neither a station nor one of the unit_ids of a '
            f'station that lists an id for each unit. Did you mean "{close}"?'
        )

    def kept(station: Station) -> Duties:
        own = [
            d
            for unit, d in station.named
            if unit.lower() in names and d.vehicle == today.added_type
        ]
        return tuple(sorted(own + [d for d in station.duties if d.vehicle != today.added_type]))

    rules = RosterRules(
        vehicle=today.added_type,
        lengths=tuple(sorted(set(table.shift_hours))),
        unit_hours=0,
        apart=True,
        today=staff,
        kept=tuple(map(kept, today.stations)),
        kept_ids=frozenset(name for name in known if name.lower() in names),
        most_busy=table.most_busy,
        most_changes=table.most_changes,
    )
    shut = [s.number for s in today.stations if not any(duty.hours for duty in s.duties)]
    rules = rules.sparing([*shut, *(s.number for s in today.stations if s.name.lower() in names)])
    now, prices = rules.hours(staff), service.prices
    limits = [table.unit_hours] if table.unit_hours else []
    if study.budget is not None and prices and prices.unit_hour:
        limits.append(now + study.budget / (prices.unit_hour * WEEKS_A_YEAR))
    hours = min(limits, default=np.inf if study.target else now)
    if (fixed := rules.hours(rules.kept)) > hours:
        raise InputError(
            f"The units in [roster] keep work {fixed:,.0f} hours a week, and the roster may have "
            f"only {max(hours, 0):,.0f}."
        )
    apart = weekends_differ(task, rules, service.seed_for("weekends"))
    return replace(rules, unit_hours=hours, apart=apart)
