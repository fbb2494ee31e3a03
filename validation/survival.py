"""Survival from cardiac arrest (Erkut, Ingolfsson and Erdoğan 2008, equations 1 to 4, section 3.2).

All times are in minutes; except for the response time, they run from the collapse.

It is averaged over what bystanders do, as in section 3.2 of Erkut et al. For the functions that
they do not average, we assume that advanced care starts 16 minutes after arrival, and that the crew
witnesses no arrest.
"""

from functools import cache

import numpy as np
import scipy  # Loads scipy.stats only if it is used.
from scipy.special import expit

from sim.arrays import Floats
from sim.engines.objective import Objective
from validation.times.lognormal import ErkutResponse

_STEP = 0.02
_LONGEST = 120.0
_ADVANCED_CARE_AFTER = 16.0


def larsen(cpr: Floats, defibrillation: Floats, advanced_care: Floats) -> Floats:
    """The chance of survival by Larsen et al. (equation 1)."""
    return np.asarray(
        np.maximum(0.67 - 0.023 * cpr - 0.011 * defibrillation - 0.021 * advanced_care, 0)
    )


def valenzuela(cpr: Floats, defibrillation: Floats) -> Floats:
    """The chance of survival by Valenzuela et al. (equation 2)."""
    return np.asarray(expit(0.260 - 0.106 * cpr - 0.139 * defibrillation))


def waalewijn(cpr: Floats, arrival: Floats, crew_witnessed: bool = False) -> Floats:
    """The chance of survival by Waalewijn et al. (equation 3)."""
    return np.asarray(expit(-0.04 - 0.7 * crew_witnessed - 0.3 * cpr - 0.14 * (arrival - cpr)))


def de_maio(response: Floats) -> Floats:
    """The chance of survival by De Maio et al. (equation 4)."""
    return np.asarray(expit(-0.679 - 0.262 * response))


def mean_survival(function: str, response: Floats) -> Floats:
    """The chance of surviving each response time, averaged over what bystanders do.

    61% of arrests are witnessed and called in after 1.2 minutes on average, the rest after 30.
    64% of bystanders start CPR, after a minute; the crew defibrillates two minutes after arriving.
    """
    if function == "de-maio":
        return de_maio(response)
    chance = scipy.stats.qmc.Sobol(5, scramble=False).random_base2(13).T + 2**-14
    access = -np.log(chance[0]) * np.where(chance[1] < 0.61, 1.2, 30)
    bystander = np.where(chance[2] < 0.64, -np.log(chance[3]), np.inf)
    arrival = access + response[:, None]
    cpr = access + np.minimum(response[:, None], bystander)
    shock = arrival - 2 * np.log(chance[4])
    if function == "larsen":
        return np.asarray(larsen(cpr, shock, arrival + _ADVANCED_CARE_AFTER).mean(axis=1))
    survival = waalewijn(cpr, arrival) if function == "waalewijn" else valenzuela(cpr, shock)
    return np.asarray(survival.mean(axis=1))


@cache
def deaths(function: str) -> Objective:
    """The objective whose value is one minus the mean chance of survival."""
    knots = np.linspace(0, np.sqrt(_LONGEST), 200) ** 2
    table = np.interp(np.arange(0, _LONGEST, _STEP), knots, mean_survival(function, knots))
    return Objective("deaths", _STEP, table)


def survival_by_distance(
    km: Floats, function: str, times: ErkutResponse, rng: np.random.Generator
) -> Floats:
    """The chance of survival at each distance, averaged over response times (their figure 3)."""
    return np.array(
        [1 - deaths(function).loss(times.draw(float(d), 20_000, rng), 0).mean() for d in km]
    )
