"""What each scenario does to a fitted service's delays, roads and hospitals."""

from collections.abc import Iterator

import numpy as np

from ambusite.amounts import distance, duration
from ambusite.phrases import count, listed, some
from ambusite.service.service import Service
from sim.geo.closures import NO_WAY_MINUTES, ClosedRoads
from sim.scenarios import mean_delays


def scenario_changes(service: Service, name: str) -> tuple[str, ...]:
    """A sentence for each such change, so that a reader can check that it was understood."""
    scenario, columns = service.scenarios[name], service.study.calls and service.study.calls.columns
    before, after = (service.system_under(n).model.calls_per_year for n in (None, name))
    more = f"It has {abs(after / before - 1):.0%} {'more' if after > before else 'fewer'} calls."
    sentences = [more] if abs(after / before - 1) > 0.005 else []
    sentences += [_closure(service, scenario.roads)] if scenario.roads else []
    sentences += _hospitals(service, name)
    whole = "time on scene" if service.study.hospitals else "time from arrival to clear"
    parts = (
        ("turnout", scenario.turnout, not columns or (columns.assigned and columns.enroute)),
        (whole, scenario.scene, not columns or columns.clear),
    )
    for (part, mean, timed), now in zip(parts, mean_delays(service.system), strict=True):
        if mean is not None:
            sentences.append(
                f"The mean {part} goes from {duration(now)} to {duration(mean)}."
                + " The log does not time it, so today's figure is not measured." * (not timed)
            )
    return tuple(sentences)


def _closure(service: Service, roads: ClosedRoads) -> str:
    km = np.diff(roads.stretches[roads.closed]).ravel()
    every, number = np.unique(roads.network.traits.name[roads.closed], return_inverse=True)
    names = [name for name in every[np.argsort(-np.bincount(number, km))] if name]
    length = distance(km.sum(), service.study.report.distance)
    return (
        f"It closes {count(len(km), 'section')} of road"
        + f", {length} in all" * bool(km.mean() > 0.02)
        + (f", on {some(names, 3)}." if names else ".")
    )


def _hospitals(service: Service, name: str) -> list[str]:
    today, places = service.inputs.hospitals, service.inputs.other_hospitals.get(name)
    usual, new = service.system.operations, service.scenarios[name].hospitals
    if not (today and places and usual and usual.hospitals and new):
        return []
    old, kept = (
        dict(zip(x.sites, of.names, strict=True))
        for x, of in ((usual.hospitals, today), (new, places))
    )
    gone, come = ([x[site] for site in x if site not in y] for x, y in ((old, kept), (kept, old)))
    parts = [f"{one} {'moves' if one in come else 'closes'}" for one in gone] + [
        f"{one} opens" for one in come if one not in gone
    ]
    return [f"Of the hospitals, {listed(parts)}." if parts else "No hospital closes or moves."]


def scenario_warnings(service: Service) -> Iterator[str]:
    """Warn where closed roads leave some calls with no route to them, or to a hospital."""
    for name, scenario in service.scenarios.items():
        if not (roads := scenario.roads):
            continue
        demand, hospitals = scenario.demand(service.system, service.system.demand), None
        if service.study.hospitals and service.study.hospitals.file:
            hospitals = service.inputs.other_hospitals.get(name or "") or service.inputs.hospitals
        places = {"station": service.config.fleet.xy}
        if hospitals:
            places["hospital"] = service.inputs.projection.to_km(hospitals.degrees)
        for noun, xy in places.items():
            if len(xy) and (share := demand.share @ roads.unreachable(xy, demand.xy)):
                yield (
                    f'In "{name}", {max(share, 0.001):.1%} of calls have no open road to any '
                    f"{noun}. Those trips are taken to last {NO_WAY_MINUTES:.0f} minutes longer "
                    "than today, which is only an assumption."
                )
