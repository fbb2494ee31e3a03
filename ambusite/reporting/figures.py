"""What the report draws beyond `results.json`. Like it, this gives away no call's place or time."""

import numpy as np
import shapely

from ambusite.readers.maps.osm import is_osm
from ambusite.reporting.day import simulated_day
from ambusite.stages.calibration.description import fit_quantiles
from ambusite.stages.context import Context
from ambusite.stages.studies import Findings
from ambusite.storage.files import Json, plain
from sim.arrays import Floats, Ints
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.geo.network import Network
from validation.comparison import group_percentiles, members_of

FEWEST_CALLS = 5
_CELL_SIDES_KM = (0.25, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12, 20, 50)
_MOST_CELLS = 900
_MOST_ROAD_POINTS = 120_000


def figures_of(context: Context, findings: Findings, simulated_calls: int) -> Json:
    service, system = context.service, findings.system
    inputs, demand = service.inputs, system.demand
    calls = demand.weight if service.evidence else demand.share * system.model.calls_per_year
    side, corners, cell = _cells(demand.xy, calls)
    counts = np.bincount(cell, calls)
    shown = counts >= FEWEST_CALLS

    stream = draw_stream(system, context.seed_for("map"), days_holding(system, simulated_calls))
    members = members_of(cell[stream.point[stream.measured()]], len(counts))
    by_cell, quantiles = {}, {}
    for name, layout in findings.featured.items():
        if not findings.results["plans"][name]["overloaded"]:
            response = stream.responses(run_compiled(system, layout.plan, stream).response)
            by_cell[name] = group_percentiles(response, members)[shown].round(2)
            quantiles[name] = np.percentile(response, np.arange(1, 100)).round(3)

    used = np.concatenate([layout.plan.sites for layout in findings.featured.values()])
    places = np.vstack([corners[shown], corners[shown] + side, system.sites[used]])
    margin = 0.04 * np.ptp(places, axis=0).max() + 0.3
    extent = np.r_[places.min(axis=0) - margin, places.max(axis=0) + margin].round(2)
    lead = list(findings.featured)[1]
    return dict(
        plain(
            {
                "stations": {
                    name: system.sites[
                        [
                            site
                            for site, units in zip(
                                layout.plan.sites, layout.plan.units, strict=True
                            )
                            if units
                        ]
                    ].round(3)
                    for name, layout in findings.featured.items()
                },
                "changes": {
                    name: [_ends(context, change) for change in layout.changes]
                    for name, layout in findings.featured.items()
                },
                "extent": extent,
                "roads": _roads(inputs.network, extent) if inputs.network else None,
                "openstreetmap": bool(inputs.study.roads and is_osm(inputs.study.roads.file)),
                "cells": {
                    "km": side,
                    "corners": corners[shown],
                    "calls": counts[shown].round(),
                    "p90": by_cell,
                },
                "hidden_share": counts[~shown].sum() / counts.sum(),
                "quantiles": quantiles,
                "fits": fit_quantiles(service),
                "day": simulated_day(
                    system,
                    findings.featured[lead].plan,
                    corners[shown],
                    side,
                    context.seed_for("day"),
                ),
            }
        )
    )


def _ends(context: Context, change: Json) -> Json:
    projection = context.service.inputs.projection
    return {
        end: projection.to_km(np.array([change[end]]))[0].round(3)
        for end in ("from", "to")
        if end in change
    }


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


def _roads(network: Network, extent: Floats) -> dict[str, list[list[int]]]:
    """Lines as flat lists of whole metres; in a large network, only the fastest roads."""
    inside = ((network.ends[:, 0] >= extent[:2] - 2) & (network.ends[:, 0] <= extent[2:] + 2)).all(
        axis=1
    )
    speed = (network.km / np.maximum(network.minutes, 1e-9)).round(3)
    segments = np.flatnonzero(inside)
    segments = segments[
        np.argsort(-speed[network.link[segments]], kind="stable")[:_MOST_ROAD_POINTS]
    ]
    major = speed[network.link[segments]] > np.median(speed)
    roads = {}
    for kind, rows in (("minor", segments[~major]), ("major", segments[major])):
        merged = (
            shapely.line_merge(shapely.multilinestrings(shapely.linestrings(network.ends[rows])))
            if len(rows)
            else None
        )
        lines = shapely.simplify(shapely.get_parts(merged), 0.008)
        roads[kind] = [
            np.rint(1000 * shapely.get_coordinates(line)).astype(int).ravel().tolist()
            for line in lines
        ]
    return roads
