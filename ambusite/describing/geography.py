"""What the roads reach, and how well the calls' places are known."""

from collections.abc import Iterator

import numpy as np

from ambusite.amounts import distance, speed
from ambusite.phrases import some
from ambusite.results.calibration import Geography
from ambusite.service.service import Service
from sim.errors import InputError
from sim.geo.routing import RoadRouter

OFF_NETWORK_KM = 1.0
_OTHER_REGION_KM = 10.0


def geography(service: Service) -> Geography:
    """Say what the roads reach, and refuse roads of another region."""
    inputs, demand = service.inputs, service.system.demand
    off_road, unit = inputs.router.off_road_km(demand.xy), service.study.report.distance
    if demand.share @ (off_road > _OTHER_REGION_KM) > 0.5:
        typical = distance(float(np.median(off_road)), unit)
        raise InputError(
            f"Most calls are over {distance(_OTHER_REGION_KM, unit)} from any road or destination "
            f"with travel times (typically {typical}). Check that "
            "[roads] or [travel] covers this region."
        )
    stations = inputs.router.off_road_km(
        inputs.projection.to_km(inputs.stations.degrees), origins=True
    )
    zoning, records = inputs.zoning, inputs.records
    return Geography(
        zoned_share=zoning.incidents / records.quality.incidents if zoning and records else 0.0,
        zoned_km=zoning.off_km if zoning else None,
        inferred_stations=len(inputs.stations.inferred & {*inputs.stations.names}),
        road_km=inputs.network.road_km if inputs.network else None,
        cut_off_road_km=inputs.network.cut_off_km if inputs.network else None,
        demand_points=len(demand),
        merged_km=service.calibrated.merged_km,
        unreachable_points=int((off_road > OFF_NETWORK_KM).sum()),
        unreachable_share=float(demand.share @ (off_road > OFF_NETWORK_KM)),
        unreachable_stations=tuple(
            inputs.stations.names[n] for n in np.flatnonzero(stations > OFF_NETWORK_KM)
        ),
    )


def place_warnings(service: Service, places: Geography | None = None) -> Iterator[str]:
    """The warnings on stations, roads and zones, which every command gives."""
    places, far = (
        places or geography(service),
        distance(OFF_NETWORK_KM, service.study.report.distance),
    )
    yield from service.inputs.warnings
    if places.unreachable_points:
        yield (
            f"{places.unreachable_points:,} demand points ({places.unreachable_share:.1%} of "
            f"calls) are unreachable by road, being over {far} from the connected "
            "network. They stay in the study, reached by a straight leg."
        )
    if places.unreachable_stations:
        names = ", ".join(places.unreachable_stations)
        yield f"These stations are over {far} from the connected roads: {names}."
    yield from _islands(service)
    yield from _zones(service, places)
    yield from service.inputs.travel_warnings()


def _islands(service: Service) -> Iterator[str]:
    router, demand = service.inputs.router, service.system.demand
    if not (isinstance(router, RoadRouter) and router.network.traits.gap.any()):
        return
    share = demand.share @ router.detached(demand.xy)
    stations = service.inputs.stations.take(router.detached(service.config.fleet.xy)).names
    if share >= 0.001 or stations:
        yield (
            f"{some([f'{share:.1%} of calls', *stations])} lie on roads that no road or ferry "
            "joins to the rest. Trips to and from there cross the narrowest gap in a straight "
            f"line, at {speed(router.off_road_kmh, service.study.report.distance)}. If the real "
            "way is slower, add it to the road file."
        )


def _zones(service: Service, places: Geography) -> Iterator[str]:
    if not (zoning := service.inputs.zoning):
        return
    share, unit = places.zoned_share, service.study.report.distance
    yield (
        f"{share:.0%} of incidents are placed only by zone. They are spread {zoning.by} within "
        f"{zoning.zones:,} zones, and so lie about {distance(zoning.off_km, unit)} from where they "
        "really were. Moves shorter than that cannot be judged, and in synthetic services, zones "
        f"of {distance(2, unit)} made predicted changes about a tenth larger."
    )
