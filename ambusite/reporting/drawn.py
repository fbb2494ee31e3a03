"""What the report draws beyond `results.json`. Like it, this gives away no call's place or time."""

from collections.abc import Mapping, Sequence

import numpy as np

from ambusite.describing.model import fit_quantiles
from ambusite.reporting.day import simulated_day
from ambusite.reporting.grid import Grid
from ambusite.reporting.scenery import drive_bands, good_land, labels, road_lines
from ambusite.results.base import FORMAT, Point
from ambusite.results.figures import ChangeEnds, Figures
from ambusite.results.study import StudyResults
from ambusite.stages.analysis import Analysis
from sim.arrays import Floats
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.plans.plan import Change, Plan, Station


def figures_of(
    analysis: Analysis, results: StudyResults, featured: Mapping[str, Plan], land: Sequence[Floats]
) -> Figures:
    """Work out the map, the curves and the simulated day of the featured plans."""
    service, inputs, calls = analysis.service, analysis.service.inputs, analysis.effort.map_calls
    system, placements = analysis.sites.place(list(featured.values()))
    grid = Grid.of(service, analysis.system)
    stream = draw_stream(system, service.seed_for("map"), days_holding(system, calls))
    responses = {
        name: stream.responses(compiled_responses(system, placement, stream))
        for name, placement in zip(featured, placements, strict=True)
        if not results.plans[name].overloaded
    }
    quantiles = {
        name: tuple(np.percentile(response, np.arange(1, 100)).round(3).tolist())
        for name, response in responses.items()
    }
    drives = {
        name: grid.drives(system, placement, stream)
        for name, placement in zip(featured, placements, strict=True)
        if placement.layout
    }
    extent = grid.extent(system.sites[[site for plan in placements for site, _ in plan.layout]])
    return Figures(
        format=FORMAT,
        stations={name: tuple(map(_place, plan.open_stations)) for name, plan in featured.items()},
        changes={name: tuple(map(_ends, plan.changes())) for name, plan in featured.items()},
        extent=extent.tolist(),
        roads=road_lines(inputs.network, extent) if inputs.network else None,
        openstreetmap=bool(inputs.roads and inputs.roads.openstreetmap),
        cells=grid.cells(stream, responses).model_copy(update={"drive": drives}),
        hidden_share=grid.hidden_share,
        quantiles=quantiles,
        fits=tuple(fit_quantiles(service)),
        day=simulated_day(
            system, placements[1], inputs.network, grid.corners, grid.side, service.seed_for("day")
        ),
        labels=labels(inputs.roads, inputs.districts, inputs.projection, extent),
        bands=drive_bands(analysis, featured, stream, extent, grid),
        land=tuple(good_land(places, system.sites) for places in land),
    )


def _place(station: Station) -> Point:
    return round(station.xy[0], 3), round(station.xy[1], 3)


def _ends(change: Change) -> ChangeEnds:
    ends = {"from": change.before, "to": None if change.kind == "staff" else change.after}
    return ChangeEnds.model_validate({end: _place(at) for end, at in ends.items() if at})
