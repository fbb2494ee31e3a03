"""The exact hypercube model (Larson 1974), with a state for each count of busy units by station."""

import math

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled, inlined
from sim.errors import InputError
from validation.hypercube.solution import Equilibrium

MOST_STATES = 2**17


def count_states(units: Ints) -> int:
    """The number of states of the exact model, for these units at each station."""
    return math.prod(int(count) + 1 for count in units)


def state_probabilities(rates: Floats, order: Ints, units: Ints, service: Floats) -> Floats:
    """Solve the balance equations of a system that loses calls.

    The first station's count changes fastest from state to state. `order[point]` lists the stations
    by preference, and `service` has each station's mean time. Units with rates of their own are
    stations of their own.
    """
    if count_states(units) > MOST_STATES:
        raise InputError(
            f"The exact hypercube model of {units.sum()} units at {len(units)} stations has "
            f"{count_states(units):,} states, and the limit is {MOST_STATES:,}. Use the "
            "approximation."
        )
    lists, group = np.unique(order, axis=0, return_inverse=True)
    busy = _busy_counts(units)
    (full, pattern), by_list = _full_stations(busy, units), np.bincount(group.ravel(), rates)
    arrivals = _arrival_rates(full, lists, by_list.astype(float))[pattern]
    return _balance(busy, units, arrivals, 1 / service)


def solve_exact(
    rates: Floats, order: Ints, units: Ints, service: Floats, queue: bool = False
) -> Equilibrium:
    """Solve the exact hypercube model, for calls that are lost or that queue."""
    chances = state_probabilities(rates, order, units, service)
    capacity, load = units / service, float(rates.sum() / (units / service).sum())
    if queue and load >= 1:
        raise InputError(
            "Calls arrive faster than the fleet can serve them, so the queue has no steady state."
        )
    if queue:  # The states with a queue hang off the last one, in a geometric series.
        chances[-1] /= 1 - load
        chances /= chances.sum()
    lists, group = np.unique(order, axis=0, return_inverse=True)
    busy = _busy_counts(units)
    full, pattern = _full_stations(busy, units)
    return Equilibrium(
        busy_fraction=chances @ busy / units,
        dispatch=_dispatch(full, lists, np.bincount(pattern, chances).astype(float))[
            :, group.ravel()
        ],
        all_busy=float(chances[-1]),
        relief=capacity / capacity.sum(),
        mean_wait=float(1 / (capacity.sum() - rates.sum())) if queue else None,
    )


def _busy_counts(units: Ints) -> Ints:
    counts = np.unravel_index(np.arange(count_states(units)), tuple(units + 1), order="F")
    return np.column_stack(counts).astype(np.int16)


def _full_stations(busy: Ints, units: Ints) -> tuple[Bools, Ints]:
    """Each pattern of stations with no free unit, the last of which is all; and each state's.

    Where a call goes depends on no more than that.
    """
    bits = 1 << np.arange(len(units))
    return np.arange(2 * bits[-1])[:, None] & bits > 0, (busy == units) @ bits


@inlined
def _first_free(full: Bools, pattern: int, lists: Ints, row: int) -> int:
    for rank in range(lists.shape[1]):
        station: int = lists[row, rank]
        if not full[pattern, station]:
            return station
    return -1


@compiled
def _arrival_rates(full: Bools, lists: Ints, rates: Floats) -> Floats:
    arrivals = np.zeros(full.shape)
    for pattern in range(len(full) - 1):
        for row in range(len(lists)):
            arrivals[pattern, _first_free(full, pattern, lists, row)] += rates[row]
    return arrivals


@compiled
def _dispatch(full: Bools, lists: Ints, chances: Floats) -> Floats:
    dispatch = np.zeros((full.shape[1], len(lists)))
    for pattern in range(len(full) - 1):
        for row in range(len(lists)):
            dispatch[_first_free(full, pattern, lists, row), row] += chances[pattern]
    return dispatch


@compiled
def _balance(busy: Ints, units: Ints, arrivals: Floats, service_rate: Floats) -> Floats:
    """Gauss-Seidel sweeps over the balance equations, which have two terms for each station."""
    states, strides = len(busy), np.cumprod(units + 1) // (units + 1)
    from_below, from_above = np.zeros(busy.shape), np.zeros(busy.shape)
    for state in range(states):
        outflow = 0.0
        for station in range(len(units)):
            outflow += arrivals[state, station] + busy[state, station] * service_rate[station]
        for station in range(len(units)):
            count = busy[state, station]
            if count > 0:
                from_below[state, station] = arrivals[state - strides[station], station] / outflow
            if count < units[station]:
                from_above[state, station] = (count + 1) * service_rate[station] / outflow
    padded = np.full(3 * states, 1 / states)  # Neighbours that do not exist have no weight.
    chances = padded[states : 2 * states]
    for _ in range(1_000_000):
        change = 0.0
        for state in range(states):
            below = above = 0.0
            for station in range(len(units) - 1, -1, -1):
                here, stride, column = states + state, strides[station], np.uint64(station)
                below += padded[np.uint64(here - stride)] * from_below[state, column]
                above += padded[np.uint64(here + stride)] * from_above[state, column]
            change += abs(below + above - chances[state])
            chances[state] = below + above
        chances /= chances.sum()
        if change < 1e-12:
            return chances
    raise RuntimeError("The hypercube's balance equations did not converge.")
