"""A study's scenarios and prices, with names turned into numbers and places put on the map."""

import difflib

import numpy as np

from ambusite.inputs.configuring import areas_of
from ambusite.inputs.reading import Inputs
from ambusite.study.questions import ScenarioTable
from sim.errors import InputError
from sim.plans.costs import Prices
from sim.scenarios import POINTS_A_DEVELOPMENT, Scenario, spread_over_disc


def scenario_of(inputs: Inputs, table: ScenarioTable) -> Scenario:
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
    return Scenario(
        growth=growth,
        places=places,
        calls=calls / POINTS_A_DEVELOPMENT,
        district=areas_of(inputs, inputs.projection.to_degrees(places))[1],
        density=calls / (np.pi * np.maximum(radius, 1) ** 2),
        handling=table.handling,
        handover=table.handover,
        bays=table.bays,
    )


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
