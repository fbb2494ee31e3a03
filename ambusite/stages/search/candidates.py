"""The places to which a study's stations may go."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.readers.maps.areas import read_areas
from ambusite.readers.maps.matrix import MatrixRouter
from ambusite.service.service import Service
from sim.arrays import Bools, Floats, Ints
from sim.geo.sites import automatic_sites, outside
from sim.plans.constraints import UNLIMITED

_SAME_SITE_KM = 0.03
_SAME_NEIGHBOURHOOD_KM = 0.5


@dataclass(frozen=True)
class Candidates:
    """The sites other than today's, of which the first have `names`, and whether each is `allowed`.

    `homes_allowed` says whether another station may take each of today's sites.
    """

    xy: Floats
    names: tuple[str, ...]
    capacity: Ints
    allowed: Bools
    homes_allowed: Bools


def candidates(service: Service) -> Candidates:
    """The listed sites, or else automatic ones, and which of them the question allows."""
    inputs, plan, homes = service.inputs, service.study.plan, service.config.fleet.xy
    avoided = read_areas(plan.avoid) if plan.avoid else None
    listed = [inputs.spare, *([inputs.sites] if inputs.sites else [])]
    names = sum((group.names for group in listed), ())
    if inputs.sites:
        further: Floats = np.zeros((0, 2))
    elif isinstance(inputs.router, MatrixRouter):
        further = inputs.router.origins
    else:
        further = automatic_sites(inputs.network, service.system.demand.xy, inputs.size.sites)
        if avoided:
            shapes = shapely.transform(
                avoided.shapes, lambda ll: inputs.projection.to_km(ll[:, ::-1])
            )
            further = outside(
                further, shapely.union_all(shapely.make_valid(shapes)), inputs.network
            )
    xy = np.vstack([*(inputs.projection.to_km(group.degrees) for group in listed), further])
    capacity = np.concatenate([*(g.capacity for g in listed), np.full(len(further), UNLIMITED)])

    # A site on top of one of today's stations is that station's site. And to close a station only
    # to open another on its spot, or next door, would replace nothing.
    km, replacing = KDTree(homes).query(xy)[0], bool(plan.add and (plan.close or plan.must_close))
    new = km > _SAME_SITE_KM
    if replacing:
        new[len(names) :] = km[len(names) :] > _SAME_NEIGHBOURHOOD_KM
    places = np.vstack([homes, xy[new]])
    allowed = np.ones(len(places), bool)
    if avoided:
        allowed = avoided.locate(inputs.projection.to_degrees(places)) < 0
    return Candidates(
        xy[new],
        tuple(name for name, kept in zip(names, new, strict=False) if kept),
        capacity[new],
        allowed[len(homes) :],
        allowed[: len(homes)] & (not replacing),
    )
