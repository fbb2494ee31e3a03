"""A study's scenarios and prices, with names turned into numbers and places put on the map."""

import difflib
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.inputs.configuring import areas_of, hospital_shares
from ambusite.inputs.reading import Inputs
from ambusite.study.questions import ScenarioTable
from sim.errors import InputError
from sim.geo.closures import ClosedRoads, closed_stretches
from sim.geo.routing import RoadRouter
from sim.plans.costs import Prices
from sim.plans.plan import SAME_PLACE_KM
from sim.scenarios import POINTS_A_DEVELOPMENT, Scenario, mean_delays, spread_over_disc
from sim.system import System


def scenario_of(inputs: Inputs, table: ScenarioTable, system: System) -> Scenario:
    """One of the study's scenarios. A district's growth stands in place of the overall one."""
    names, built = inputs.districts.names if inputs.districts else (), table.developments
    growth = np.full(len(names) + 1, table.growth)
    for name, factor in table.districts.items():
        if name not in names:
            close = difflib.get_close_matches(name, names, 1, 0)[0]
            raise InputError(
                f'The scenario "{table.name}" names "{name}", which is not one of the [districts]. '
                f'Did you mean "{close}"?'
            )
        growth[names.index(name)] = factor
    centres = inputs.to_km(f'The developments of "{table.name}"', [(d.lat, d.lon) for d in built])
    discs = [spread_over_disc(xy, d.radius_km) for xy, d in zip(centres, built, strict=True)]
    places = np.reshape(discs, (-1, 2))
    calls, radius = np.repeat(
        np.reshape([(d.calls_per_year, d.radius_km) for d in built], (-1, 2)),
        POINTS_A_DEVELOPMENT,
        axis=0,
    ).T
    scenario = Scenario(
        growth=growth,
        places=places,
        calls=calls / POINTS_A_DEVELOPMENT,
        district=areas_of(inputs, inputs.projection.to_degrees(places))[1],
        density=calls / (np.pi * np.maximum(radius, 1) ** 2),
        handling=table.handling,
        handover=table.handover,
        bays=table.bays,
        turnout=table.turnout,
        scene=table.scene,
    )
    if table.turnout and not mean_delays(system)[0]:
        raise InputError(
            f'The scenario "{table.name}" has a turnout, but the model has none to stretch. Give '
            "it a mean above zero."
        )
    return _with_hospitals(_with_closures(scenario, inputs, table, system), inputs, table, system)


def _with_closures(
    scenario: Scenario, inputs: Inputs, table: ScenarioTable, system: System
) -> Scenario:
    usual, whose = inputs.router, f'The scenario "{table.name}"'
    if not (table.closed_roads and isinstance(usual, RoadRouter)):
        return scenario
    shapes = shapely.transform(
        inputs.closures[table.name], lambda lon_lat: inputs.projection.to_km(lon_lat[:, ::-1])
    )
    roads = ClosedRoads(
        usual.network,
        usual.off_road_kmh,
        usual=usual,
        stretches=closed_stretches(usual.network, shapes),
        drive=system.model.travel.typical,
    )
    if not roads.closed.any():
        raise InputError(
            f"{whose} closes nothing, since no road crosses {table.closed_roads.file}. Draw a line "
            "right across each road, or a polygon around it."
        )
    places = np.vstack([system.demand.xy, scenario.places])
    parts, zones = np.unique(roads.parts(places), return_inverse=True)
    staffed = np.unique(roads.parts(inputs.projection.to_km(inputs.stations.degrees)))
    if inputs.study.posting or inputs.study.operations.dispatch != "nearest":
        if len(staffed) > 1:
            raise InputError(
                f"{whose} leaves no road between some stations. That cannot be simulated together "
                "with posting or with dispatch by district."
            )
    elif len(parts) > 1:
        scenario = replace(scenario, zones=zones)
    return replace(scenario, roads=roads)


def _with_hospitals(
    scenario: Scenario, inputs: Inputs, table: ScenarioTable, system: System
) -> Scenario:
    """A hospital that stands where one does today keeps that one's site."""
    places = inputs.other_hospitals.get(table.name)
    if not (places and system.operations and (today := system.operations.hospitals)):
        return scenario
    xy, old = inputs.projection.to_km(places.degrees), np.array(today.sites)
    km, nearest = KDTree(system.sites[old]).query(xy)
    new = km > SAME_PLACE_KM
    sites = np.where(new, len(system.sites) + np.cumsum(new) - 1, old[nearest])
    hospitals = replace(today, sites=tuple(sites.tolist()), shares=hospital_shares(inputs, places))
    return replace(scenario, hospitals=hospitals, sites=xy[new])


def prices_of(inputs: Inputs) -> Prices | None:
    """The study's prices, with those of the stations and sites whose files give one."""
    if not (costs := inputs.study.costs):
        return None
    lists = [inputs.stations, inputs.spare, *([inputs.sites] if inputs.sites else [])]
    stated = np.concatenate([listed.cost for listed in lists])
    places = inputs.projection.to_km(np.vstack([listed.degrees for listed in lists]))
    return Prices(
        unit_hour=costs.unit_hour,
        station=costs.station,
        move=costs.move,
        places=places[np.isfinite(stated)],
        at_places=stated[np.isfinite(stated)],
    )
