"""Repeat the comparison of ten location models in Erkut, Ingolfsson and Erdoğan (2008, section 6).

As there: 180 demand points, today's stations as the only sites, a 9-minute standard, calls scaled
to a chosen busy fraction, and every plan judged by its survivors in the approximate hypercube
model. Their calls are not public, so the figures are not theirs.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from benchmarks.common import service_for

from sim.plans.constraints import Constraints
from sim.plans.placement import Placement
from validation.baselines import Reduction, reduced_case
from validation.hypercube.check import predict
from validation.location.models import MODELS
from validation.location.solver import SolverLimits
from validation.survival import deaths

URGENT_SHARE = 0.29


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    system, lost = service_for(parser.parse_args().study).system, deaths("valenzuela")
    sites, names = len(system.sites), [name for name in MODELS if name != "set_covering"]
    print("Expected survivors a year, were every urgent call a cardiac arrest")
    print(f"{'units':>5}{'busy':>6}" + "".join(f"{name:>10}" for name in names))
    shortfalls = []
    for units in (4, 6, 9, 12, sites - 2):
        rules = Constraints(
            Placement.of(np.arange(units), [1] * units),
            np.ones(sites, bool),
            np.ones(sites, int),
            units,
        )
        base = reduced_case(system, rules, 9.0, lost, Reduction(points=180), SolverLimits())
        service = (
            base.period.service(base.system.travel[:units].min(axis=0)) @ base.system.demand.share
        )
        for busy in (0.1, 0.3, 0.5):
            case = replace(base, period=replace(base.period, rate=busy * units / service))
            chances = [
                predict(
                    case.system, MODELS[name](case).plan, [case.period], 9.0, lost, queue=False
                ).survival
                for name in names
            ]
            survivors = np.array(chances) * URGENT_SHARE * system.model.calls_per_year
            shortfalls.append(1 - survivors / survivors.max())
            print(
                f"{units:>5}{busy:>6}" + "".join(f"{value:>10.1f}" for value in survivors),
                flush=True,
            )
    for label, values in (
        ("mean loss", np.mean(shortfalls, axis=0)),
        ("worst loss", np.max(shortfalls, axis=0)),
    ):
        print(f"{label:>11}" + "".join(f"{value:>10.1%}" for value in values))


if __name__ == "__main__":
    main()
