"""What the report draws beyond `results.json`. Like it, this gives away no call's place or time."""

import numpy as np

from ambusite.results.base import FORMAT, Point
from ambusite.results.figures import Cells, ChangeEnds, Figures
from ambusite.service.scenarios import as_planned
from ambusite.service.service import Service
from ambusite.stages.calibration.description import fit_quantiles
from ambusite.stages.day import simulated_day
from ambusite.stages.scenery import drive_bands, good_land, labels, road_lines
from ambusite.stages.studies import Findings
from sim.arrays import Floats, Ints
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.plan import Change, Station
from validation.comparison import group_percentiles, members_of, percentile_noise

FEWEST_CALLS = 5
_CELL_SIDES_KM = (0.25, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12, 20, 50)
_MOST_CELLS = 900


def figures_of(service: Service, findings: Findings, simulated_calls: int) -> Figures:
    """Work out the map, the curves and the simulated day of the featured plans."""
    inputs, featured, service = service.inputs, findings.featured, as_planned(service)
    system, placements = service.sites.place(list(featured.values()))
    demand = system.demand
    calls = demand.weight if service.evidence else demand.share * system.model.calls_per_year
    side, corners, cell = _cells(demand.xy, calls)
    counts = np.bincount(cell, calls)
    shown = counts >= FEWEST_CALLS
    if service.evidence:  # Growth must not bring a cell with few real calls into view.
        logged = service.versions[None].system.demand.weight
        real = np.bincount(cell[: len(logged)], logged, len(counts))
        shown &= (real >= FEWEST_CALLS) | np.isin(np.arange(len(counts)), cell[len(logged) :])

    stream = draw_stream(system, service.seed_for("map"), days_holding(system, simulated_calls))
    of_call = cell[stream.point[stream.measured()]]
    members = members_of(of_call, len(counts))
    members = [members[number] for number in np.flatnonzero(shown)]
    by_cell, responses, quantiles = {}, {}, {}
    for name, placement in zip(featured, placements, strict=True):
        if not findings.results.plans[name].overloaded:
            response = stream.responses(compiled_responses(system, placement, stream))
            by_cell[name] = group_percentiles(response, members).round(2).tolist()
            responses[name] = response
            quantiles[name] = tuple(np.percentile(response, np.arange(1, 100)).round(3).tolist())

    used = [site for placement in placements for site, _ in placement.layout]
    places = np.vstack([corners[shown], corners[shown] + side, system.sites[used]])
    margin = 0.04 * np.ptp(places, axis=0).max() + 0.3
    extent = np.r_[places.min(axis=0) - margin, places.max(axis=0) + margin].round(2)
    return Figures(
        format=FORMAT,
        stations={name: tuple(map(_place, plan.open_stations)) for name, plan in featured.items()},
        changes={name: tuple(map(_ends, plan.changes())) for name, plan in featured.items()},
        extent=extent.tolist(),
        roads=road_lines(inputs.network, extent) if inputs.network else None,
        openstreetmap=inputs.openstreetmap,
        cells=Cells(
            km=side,
            corners=corners[shown].tolist(),
            calls=counts[shown].round().tolist(),
            p90=by_cell,
            noise={
                name: tuple(
                    round(percentile_noise(responses["current"][c], after[c]), 2) for c in members
                )
                for name, after in responses.items()
                if name != "current" and "current" in responses
            },
        ),
        hidden_share=counts[~shown].sum() / counts.sum(),
        quantiles=quantiles,
        fits=tuple(fit_quantiles(service)),
        day=simulated_day(
            system, placements[1], inputs.network, corners[shown], side, service.seed_for("day")
        ),
        labels=labels(inputs, extent),
        bands=drive_bands(service, featured, stream, extent, corners[shown] + side / 2, side),
        land=tuple(good_land(places, system.sites) for places in findings.land),
    )


def _place(station: Station) -> Point:
    return round(station.xy[0], 3), round(station.xy[1], 3)


def _ends(change: Change) -> ChangeEnds:
    ends = {"from": change.before, "to": None if change.kind == "staff" else change.after}
    return ChangeEnds.model_validate({end: _place(at) for end, at in ends.items() if at})


def _cells(xy: Floats, calls: Floats) -> tuple[float, Floats, Ints]:
    """The finest legible grid that hides few calls: its side, corners, and points' cells."""
    width = float(np.ptp(np.quantile(xy, [0.01, 0.99], axis=0), axis=0).max())
    for side in [km for km in _CELL_SIDES_KM if km >= width / 45] or [width / 45]:
        corners, cell = np.unique(np.floor(xy / side), axis=0, return_inverse=True)
        counts = np.bincount(cell.ravel(), calls)
        shown = counts >= FEWEST_CALLS
        if (
            shown.sum() <= _MOST_CELLS
            and counts[shown].sum() >= 0.9 * counts.sum()
            and len(xy) >= min(2 * len(counts), len(xy) - 1)
        ):
            break
    return side, corners * side, cell.ravel()
