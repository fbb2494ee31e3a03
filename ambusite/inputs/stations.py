"""Settling which rows of a list are the service's stations, and which are distinct sites.

A row with no name is called "Unnamed station (entry 3)", so that it cannot pass for a real Station
3. A study that still calls it "Station 3" runs, with a warning. There is also a warning when one
unit is assumed for want of a count, and when two stations are within 20 m. Sites that close are
merged.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from ambusite.inputs.nearness import FAR_FROM_CALLS_KM, Nearness
from ambusite.phrases import count, some
from ambusite.readers.points import Stations, no_stations, read_sites
from ambusite.readers.schedules import read_schedule
from ambusite.readers.tables import NoRowsError
from ambusite.study.operations import PostingTable
from ambusite.study.settings import Study
from sim.errors import InputError
from sim.geo.projection import Projection
from sim.model.posting import Schedule
from sim.plans.plan import SAME_PLACE_KM

# One or two far stations are slips. Many, and a fifth of the list, belong to other services.
_FEWEST_FAR, _SHARE_FAR = 3, 0.2
_MARGIN_KM, _WITH_A_CALL_KM, _STRAY_CALLS = 1.0, 5.0, 0.01


def todays_list(study: Study) -> Stations:
    """The rows of the stations file, of which a new service has none."""
    if study.stations is None:
        return no_stations(Path("the study"))
    try:
        return read_sites(study.stations, study.vehicle_names, "station", bool(study.costs))
    except NoRowsError as error:
        if study.may_start_anew:
            return no_stations(study.stations.file)
        hint = "" if study.calls else " To plan a new service, set [plan] add."
        raise InputError(f"{error}{hint}") from None


def local_stations(
    listed: Stations, calls: Nearness, units: Collection[str], warnings: list[str]
) -> Stations:
    """Cut a regional or national list to the area of the calls, and to the log's own units."""
    km = calls.km(listed.degrees)
    far = km > FAR_FROM_CALLS_KM
    slipped = far & np.logical_or(*calls.slips(listed.degrees, FAR_FROM_CALLS_KM))
    if far.sum() < max(_FEWEST_FAR, _SHARE_FAR * len(far)) or slipped.sum() > 0.1 * far.sum():
        return listed
    # The loneliest calls are help given to neighbours, or failed geocodes.
    xy = calls.xy[np.isfinite(calls.xy[:, 0])][:: 1 + len(calls.xy) // 20_000]
    alone = KDTree(xy).query(xy, [min(10, len(xy))])[0][:, 0]
    area = shapely.multipoints(xy[alone <= np.quantile(alone, 1 - _STRAY_CALLS)]).convex_hull
    places = shapely.points(np.nan_to_num(calls.projection.to_km(listed.degrees), nan=2e4))
    kept = (shapely.distance(area, places) <= _MARGIN_KM) & (km <= _WITH_A_CALL_KM)
    kept |= ~far & [any(unit.lower() in units for unit in ids) for ids in listed.unit_ids]
    if not kept.any():
        return listed
    local = listed.take(kept)
    warnings.append(
        f"{listed.path.name} covers a wider region than the calls, so only {len(local):,} of its "
        f"{len(listed):,} stations are used: {some(local.names, 12)}. If one is missing or is "
        "another service's, list just your own."
    )
    return local


def station_warnings(stations: Stations, study: Study, projection: Projection) -> Iterator[str]:
    """Warn of stations at one place, of assumed counts, and of stations named by their row."""
    pairs = sorted(KDTree(projection.to_km(stations.degrees)).query_pairs(SAME_PLACE_KM))
    if pairs:
        both = [f'"{stations.names[one]}" with "{stations.names[other]}"' for one, other in pairs]
        yield (
            f"These stations stand at one place: {some(both)}. If each pair is one building, "
            "give it one row; if not, correct the coordinates."
        )
    if stations.assumed.any():
        yield (
            f"{stations.path.name} gives no number of units for "
            f"{count(int(stations.assumed.sum()), 'station')}, so one each is assumed. Give them a "
            '"units" column, or name it as [stations.columns] units.'
        )
    for name in (*study.plan.keep, *(name for shift in study.shifts for name in shift.station)):
        if (real := stations.by_position.get(name)) and name not in stations.names:
            yield f'"{name}" is taken to mean "{real}", by its position in {stations.path.name}.'


def distinct_sites(sites: Stations, projection: Projection, notes: list[str]) -> Stations:
    """Merge the sites at one place into the first, and tell apart those that share a name."""
    pairs = KDTree(projection.to_km(sites.degrees)).query_pairs(
        SAME_PLACE_KM, output_type="ndarray"
    )
    repeated = np.zeros(len(sites), bool)
    for one, other in sorted(pairs.tolist()):
        repeated[other] |= not repeated[one]
    if repeated.any():
        notes.append(
            f"These rows of {sites.path.name} are at an earlier site's place, and are merged into "
            f"it: {some(sites.take(repeated).names)}."
        )
    uses = Counter(sites.take(~repeated).names)
    names = (
        f"{name} (entry {n})" if uses[name] > 1 else name for n, name in enumerate(sites.names, 1)
    )
    return replace(sites, names=tuple(names)).take(~repeated)


def read_posts(
    table: PostingTable | None, stations: Stations, spare: Stations, near: Nearness
) -> tuple[Stations | None, Schedule | None]:
    """The posts that are no stations, and the table or list, that [posting] names."""
    if not table:
        return None, None
    if posts := read_sites(table.posts, noun="post") if table.posts else None:
        near.require(posts.path, posts.names, posts.degrees)
    others = (*spare.names, *(posts.names if posts else ()))
    for name in (name for name, uses in Counter(stations.names + others).items() if uses > 1):
        raise InputError(f'Two stations or posts are called "{name}". Give each its own name.')
    numbers = {name: n for n, name in enumerate(stations.names)}
    numbers |= {name: -1 - n for n, name in enumerate(others)}
    return posts, read_schedule(table.file, numbers) if table.file else None
