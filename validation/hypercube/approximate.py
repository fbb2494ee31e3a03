"""The approximate hypercube model of Budge, Ingolfsson and Erkut (appendices C and D).

The approximation of Budge, Ingolfsson and Erkut treats stations as independent, with a correction
factor Q. If a station has s units that are each busy a fraction r of the time, a call gets its
*k*th nearest station with the chance

    Q(k) * r1^s1 * ... * r(k-1)^s(k-1) * (1 - rk^sk)

The busy fractions follow from those chances, and the two are iterated until they agree. We
normalise the chances in each round. The approximation loses calls that find no unit. For a queue we
add Erlang's delay probability, which is our own extension.

In their equation C-2, the product for k = 1 is printed as 0. It is empty, so we read 1.
"""

import numpy as np
from scipy.special import gammaln, logsumexp

from sim.arrays import Floats, Ints
from sim.errors import InputError
from validation.hypercube.solution import Equilibrium

_TOLERANCE = 1e-6
_MOST_ROUNDS = 5000


def log_all_busy(fleet: int, load: float) -> Floats:
    """The logarithm of the chance that units picked at random are all busy.

    There is one for each number from 0 to `fleet`, in an Erlang loss system with this offered
    `load`.
    """
    count = np.arange(fleet + 1)
    terms = count * np.log(load) - gammaln(count + 1)
    partial = np.logaddexp.accumulate(terms)[::-1]
    falling = gammaln(fleet + 1) - gammaln(fleet - count + 1)
    return np.asarray(count * np.log(load) - falling + partial - logsumexp(terms))


def log_correction_factors(units_in_order: Ints, load: float) -> Floats:
    """The logarithms of equation C-6, for rows of station sizes in order of preference."""
    after = np.cumsum(units_in_order, axis=-1)
    before, fleet = after - units_in_order, int(after.max())
    all_busy = log_all_busy(fleet, load)
    # The factor depends only on the units before a station and at it, so it is tabulated.
    z, size = np.arange(fleet)[:, None], np.arange(1, units_in_order.max() + 1)
    first_free = all_busy[z] + np.log(
        -np.expm1(all_busy[np.minimum(z + size, fleet)] - all_busy[z])
    )
    table = first_free - z * all_busy[1] - np.log(-np.expm1(size * all_busy[1]))
    return np.asarray(table[before, units_in_order - 1])


def solve_approximate(
    rates: Floats, order: Ints, units: Ints, service: Floats, queue: bool = False
) -> Equilibrium:
    """Solve the approximate hypercube model by iteration.

    `order[point]` lists the stations by preference; `service[station, point]` is a mean time.

    The model loses calls. With `queue`, the chance of waiting is Erlang's delay probability and the
    other calls are dispatched as in the loss system, which is our own extension.
    """
    fleet, sizes = int(units.sum()), units[order]
    work = np.take_along_axis(service.T, order, axis=1) * rates[:, None]
    load = float(work[:, 0].sum())
    busy = np.full(len(units), np.exp(log_all_busy(fleet, load)[1]))
    for number in range(_MOST_ROUNDS):
        served = -np.expm1(log_all_busy(fleet, load)[-1])
        full = (units * np.log(busy))[order]
        log_reached = log_correction_factors(sizes, load) + np.cumsum(full, axis=1) - full
        reached = np.exp(log_reached - log_reached.max(axis=1, keepdims=True))
        free = -np.expm1(units * np.log(busy))[order]
        reached *= served / (reached * free).sum(axis=1, keepdims=True)
        offered = np.bincount(order.ravel(), (reached * work).ravel(), len(units))
        update = (offered / (offered + units / busy ** (units - 1))) ** (1 / units)
        update = np.clip(update, 1e-12, 1 - 1e-12)
        new_load = float((reached * free * work).sum() / served)
        change = max(np.abs(update - busy).max(), abs(new_load / load - 1))
        # Shorter steps, if it takes long, damp the rare oscillation.
        step = 1 / (1 + number // 200)
        busy, load = busy + step * (update - busy), load + step * (new_load - load)
        if change < _TOLERANCE:
            break
    else:
        raise InputError("The approximate hypercube model did not converge for this plan.")

    dispatch = np.empty(order.shape)
    np.put_along_axis(dispatch, order, reached * free, axis=1)
    lost, relief = float(1 - served), units / fleet
    if not queue:
        return Equilibrium(busy, dispatch.T, lost, relief)
    if load >= fleet:
        raise InputError(
            "Calls arrive faster than the fleet can serve them, so the queue has no steady state."
        )
    waits = lost / (1 - load / fleet * served)
    busy = busy + (1 - busy) * max(load - busy @ units, 0) / (fleet - busy @ units)
    mean_wait = load / rates.sum() / (fleet - load)
    return Equilibrium(busy, dispatch.T * (1 - waits) / served, waits, relief, float(mean_wait))
