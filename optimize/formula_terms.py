"""The compiled sums behind the quick formula.

A point's stations are ranked by keys: the bits of its loss, which sort as the value does, with the
station's number in place of the last few.
"""

import numpy as np

from metamodel.imitation import Shares
from metamodel.unit_worth import WATCHES
from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined
from sim.engines.choice import GAPS_A_MINUTE

REGIONS = 12
_WHOLE_SERVICE = 12
TERMS = _WHOLE_SERVICE + WATCHES + REGIONS
_FEW_CHANGES, _FEW_STATIONS = 3, 20
_NO_KEY = 0x7F800000  # Infinity.


@inlined
def _loss_of(key: np.int32, mask: np.int32) -> float:
    return np.int32(key & ~mask).view(np.float32)  # type: ignore[return-value]


@compiled
def _rank(bits: Ints, sites: Ints, units: Floats, keys: Ints) -> np.int32:
    """Fill in each point's best keys, and give the mask of their stations. Ranks beyond the plan's
    size repeat the last station, as if the call waited for it."""
    mask, staffed = np.int32(1), 0
    while mask < len(sites) - 1:
        mask = np.int32(2 * mask + 1)
    keys[:] = _NO_KEY
    for station in range(len(sites)):
        if units[station]:
            _insert(keys, bits[sites[station]], ~mask, np.int32(station))
            staffed += 1
    for rank in range(max(staffed, 1), len(keys)):
        for point in range(keys.shape[1]):
            keys[rank, point] = keys[rank - 1, point]
    return mask


@compiled
def _insert(keys: Ints, row: Ints, kept: np.int32, number: np.int32) -> None:
    """Let each point's key join its best: the `kept` bits of the `row`, with this number."""
    for rank in range(len(keys) - 1, 0, -1):
        own, better = keys[rank], keys[rank - 1]
        for point in range(len(row)):
            own[point] = min(own[point], max(better[point], np.int32(row[point] & kept | number)))
    first = keys[0]
    for point in range(len(row)):
        first[point] = min(first[point], np.int32(row[point] & kept | number))


@compiled
def _rerank(
    bits: Ints, base: Ints, changed: Ints, plan: tuple[Ints, Floats], keys: Ints, mask: np.int32
) -> None:
    """What `_rank` gives, from the `base` keys of a plan in which only a few stations differ."""
    (sites, units), row = plan, np.empty(keys.shape[1], np.int32)
    keys[:] = _NO_KEY
    for ranked in base[: len(keys) + len(changed)]:
        for point in range(len(row)):
            row[point] = ranked[point]
        for station in changed:
            number = np.int32(station)
            for point in range(len(row)):
                row[point] = _NO_KEY if np.int32(row[point] & mask) == number else row[point]
        _insert(keys, row, np.int32(-1), np.int32(0))
    for station in changed:
        if units[station]:
            _insert(keys, bits[sites[station]], ~mask, np.int32(station))


@inlined
def _erlang(offered: float, units: float) -> float:
    """Erlang's loss probability, interpolated between whole numbers of units."""
    chance = 1.0
    for unit in range(1, int(np.ceil(units)) + 1):
        lower = offered * chance / (unit + offered * chance)
        chance += min(units - unit + 1, 1.0) * (lower - chance)
    return chance


@compiled
def _by_pair(keys: Ints, mask: np.int32, load: Floats, row_of: Ints, pairs: Floats) -> int:
    """Sum the points by their first two stations, and give the number of such pairs. A row of
    `pairs` has the two stations, the load, the first's loss, and the steps to the next two."""
    count, stride = 0, np.int32(mask + 1)
    for point in range(len(load)):
        one, two, three = keys[0, point], keys[1, point], keys[2, point]
        pair = np.uint32((one & mask) * stride + (two & mask))
        if row_of[pair] < 0:
            row_of[pair], count = count, count + 1
            pairs[count - 1] = 0
            pairs[count - 1, 0], pairs[count - 1, 1] = one & mask, two & mask
        row, first, second = np.uint32(row_of[pair]), _loss_of(one, mask), _loss_of(two, mask)
        pairs[row, 2] += load[point]
        pairs[row, 3] += first
        pairs[row, 4] += second - first
        pairs[row, 5] += _loss_of(three, mask) - second
    for number in range(count):
        row_of[int(pairs[number, 0]) * stride + int(pairs[number, 1])] = -1
    return count


@compiled
def _blocking(pairs: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Each station's load with its neighbours' overflow, and its chance of being all busy."""
    blocked, offered = np.zeros(len(units)), np.zeros(len(units))
    for _ in range(2):
        offered[:] = 0
        for row in range(len(pairs)):
            nearest, fallback = np.uint32(int(pairs[row, 0])), np.uint32(int(pairs[row, 1]))
            offered[nearest] += pairs[row, 2]
            offered[fallback] += pairs[row, 2] * blocked[nearest]
        for station in range(len(units)):
            blocked[station] = _erlang(offered[station], units[station])
    return offered, blocked


@compiled
def _room(stations: int, points: int) -> tuple[Ints, Ints, Floats]:
    row_of = np.full(4 * max(stations, 2) ** 2, -1, np.int32)
    return np.empty((3, points), np.int32), row_of, np.empty((points, 6))


@compiled
def terms(
    places: tuple[Floats, Floats, Ints],
    rush: Floats,
    sites: Ints,
    worth: Floats,
    base: tuple[Ints, Floats],
) -> Floats:
    """For each plan, its cost and then other sums of the same size that may bear on its score.

    `worth[plan, station]` is what `Staffing.worth` gives. The `places` are the losses, the loads,
    and where each region's points end. `base` has the sites and units that most of the plans share.
    """
    loss, load, ends = places
    found, total = np.zeros((len(sites), TERMS)), max(load.sum(), 1e-12)
    keys, row_of, pairs = _room(sites.shape[1], len(load))
    steps, bits = np.empty(sites.shape[1]), loss.view(np.int32)
    # Most plans are a move away from one, whose ranks then spare the work on all other stations.
    near = len(sites) > _FEW_CHANGES and np.count_nonzero(base[1]) > _FEW_STATIONS
    ranks = np.empty((len(keys) + _FEW_CHANGES, len(load) * near), np.int32)
    mask = _rank(bits, base[0], base[1], ranks) if near else np.int32(0)
    for plan in range(len(sites)):
        units, sums = worth[plan, :, 0].copy(), found[plan]
        if not units.any():
            sums[0] = np.inf
            continue
        changed = np.flatnonzero((sites[plan] != base[0]) | ((units > 0) != (base[1] > 0)))
        if near and len(changed) <= _FEW_CHANGES:
            _rerank(bits, ranks, changed, (sites[plan], units), keys, mask)
        else:
            mask = _rank(bits, sites[plan], units, keys)
        count = _by_pair(keys, mask, load, row_of, pairs)
        offered, blocked = _blocking(pairs[:count], units)
        steps[:] = 0
        for row in range(count):
            nearest, fallback = np.uint32(int(pairs[row, 0])), np.uint32(int(pairs[row, 1]))
            share, first, step, next_step = (
                pairs[row, 2] / total,
                pairs[row, 3],
                pairs[row, 4],
                pairs[row, 5],
            )
            one, two = blocked[nearest], blocked[fallback]
            steps[nearest] += step
            sums[0] += first + one * (step + two * next_step)
            sums[1] += one * step
            sums[2] += one * two * next_step
            sums[3] += one * one * step
            sums[4] += one * step * (units[nearest] <= 1)
            sums[5] += one * first
            sums[6] += one * two * (first + step)
            sums[7] += two * step / 4
            sums[8] += step / 10
            sums[9] += one * next_step / 2
            sums[10] += share * one
            sums[11] += share * one * two
        sums[10] *= sums[0]
        sums[11] *= sums[0]
        for watch in range(WATCHES):
            for station in range(len(units)):
                busy = _erlang(offered[station] * rush[watch], worth[plan, station, 1 + watch])
                sums[_WHOLE_SERVICE + watch] += (busy - blocked[station]) * steps[station]
            sums[_WHOLE_SERVICE + watch] *= rush[watch] / WATCHES
        for region in range(len(ends)):
            first = 0.0
            for point in range(ends[region - 1] if region else 0, ends[region]):
                first += _loss_of(keys[0, np.uint32(point)], mask)
            sums[_WHOLE_SERVICE + WATCHES + region] = first
    return found


@compiled
def beyond_nearest(
    loss: Floats, travel: Floats, shares: Shares, sites: Ints, units: Floats
) -> Floats:
    """What each plan's cost gains if calls take its units by a policy's `shares`."""
    found, last = np.zeros(len(sites)), np.float32(len(shares.by_gap) - 1)
    steps, sums = np.float32(GAPS_A_MINUTE), np.empty((4, loss.shape[1]), np.float32)
    nearest, least, weights, total = sums[0], sums[1], sums[2], sums[3]
    for plan in range(len(sites)):
        sums[:2], sums[2], sums[3] = np.inf, 1e-30, 0
        for site in sites[plan][units[plan] > 0]:
            drive, own = travel[site], loss[site]
            for point in range(len(own)):
                nearest[point] = min(nearest[point], drive[point])
                least[point] = min(least[point], own[point])
        for station in range(sites.shape[1]):
            drive, own = travel[sites[plan, station]], loss[sites[plan, station]]
            factor = shares.by_station[min(station, len(shares.by_station) - 1)]
            count = np.float32(units[plan, station] * factor)
            for point in range(len(own)):
                step = min(np.ceil((drive[point] - nearest[point]) * steps), last)
                weight = count * shares.by_gap[np.uint32(np.int32(step))]
                weights[point] += weight
                total[point] += weight * (own[point] - least[point])
        found[plan] = (total / weights).sum()
    return found


@compiled
def by_district(loss: Floats, load: Floats, district: Ints, sites: Ints, units: Floats) -> Floats:
    """Each plan's cost in each district."""
    found = np.zeros((len(sites), district.max() + 1))
    keys, row_of, pairs = _room(sites.shape[1], len(load))
    for plan in range(len(sites)):
        mask = _rank(loss.view(np.int32), sites[plan], units[plan], keys)
        blocked = _blocking(pairs[: _by_pair(keys, mask, load, row_of, pairs)], units[plan])[1]
        for point in range(len(load)):
            one, two, three = keys[0, point], keys[1, point], keys[2, point]
            first, second = _loss_of(one, mask), _loss_of(two, mask)
            fallback = second + blocked[two & mask] * (_loss_of(three, mask) - second)
            found[plan, district[point]] += first + blocked[one & mask] * (fallback - first)
    return found


@compiled
def relocations(
    loss: Floats,
    order: Ints,
    ranked: Floats,
    load: Floats,
    weight: Floats,
    plan: tuple[Ints, Floats],
) -> Floats:
    """All the exchanges at once, after Whitaker (1983), with two ranks.

    A point cares only about the sites that beat its third station, so it visits no others.
    """
    sites, units = plan
    keys, row_of, pairs = _room(len(sites), len(load))
    mask, stations = _rank(loss.view(np.int32), sites, units, keys), np.count_nonzero(units)
    busy = 0.0
    if stations > 1:
        count = _by_pair(keys, mask, load, row_of, pairs)
        blocked = _blocking(pairs[:count], units)[1]
        for row in range(count):
            busy += pairs[row, 2] * blocked[int(pairs[row, 0])] / load.sum()

    change, gain = np.zeros((len(sites), len(loss))), np.zeros(len(loss))
    without = np.zeros(len(sites))
    for point in range(len(load)):
        # A station that leaves cannot be its own fallback.
        first = _loss_of(keys[0, point], mask) if stations > 0 else ranked[point, -1]
        second = _loss_of(keys[1, point], mask) if stations > 1 else ranked[point, -1]
        third = _loss_of(keys[2, point], mask) if stations > 2 else ranked[point, -1]
        nearest, fallback = np.uint32(keys[0, point] & mask), np.uint32(keys[1, point] & mask)
        often, seldom = weight[point] * (1 - busy), weight[point] * busy
        without[nearest] += often * (second - first) + seldom * (third - second)
        without[fallback] += seldom * (third - second)
        for rank in range(len(loss)):
            site, new = order[point, rank], ranked[point, rank]
            if new >= third:
                break
            common = _gain(first, second, new, often, seldom)
            gain[site] += common
            change[nearest, site] += _gain(second, third, new, often, seldom) - common
            change[fallback, site] += _gain(first, third, new, often, seldom) - common
    for station in range(len(sites)):
        for site in range(len(loss)):
            change[station, site] += gain[site] + without[station]
    return change


@inlined
def _gain(first: float, second: float, new: float, often: float, seldom: float) -> float:
    """The change in a point's loss when a new station joins its best two, of these weights."""
    return often * (min(first, new) - first) + seldom * (min(second, max(first, new)) - second)
