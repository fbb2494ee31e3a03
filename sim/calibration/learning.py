"""Learning how a service drives and dispatches, each of which is needed to learn the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sim.arrays import Ints
from sim.calibration.accounts import Habits, usual_job
from sim.calibration.dispatch import Follower
from sim.calibration.drives import Drives, fit_drives
from sim.calibration.evidence import Evidence
from sim.calibration.facts import Facts, FitOptions
from sim.calibration.returns import Returns, fit_returns
from sim.calibration.trials import Addition, Trials
from sim.compute import generator
from sim.workers import ONE_CORE, Workers

_FEWEST_CALLS = 150
_ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class Learned:
    """What a log shows beyond its plain times.

    `accounts` has the chosen habits first, then others that fit about as well, each with a weight.
    `passed_over` and `not_nearest` are shares of the calls; the second is only for inferred units.
    """

    drives: Drives
    returns: Returns | None = None
    accounts: tuple[tuple[Habits, float], ...] = ()
    passed_over: float = 0.0
    not_nearest: float | None = None

    @property
    def habits(self) -> Habits | None:
        return self.accounts[0][0] if self.accounts else None


Learning = Callable[[Evidence, Ints, Facts, Trials], tuple[Learned, Evidence]]


def learn(
    evidence: Evidence, on_duty: Ints, facts: Facts, trials: Trials, workers: Workers = ONE_CORE
) -> tuple[Learned, Evidence]:
    """Fit the drives and the habits, and give the evidence with what they reveal of each call."""
    options, named = facts.options, evidence.calls.names_units
    drives, evidence = fit_drives(evidence, options, trials)
    if options.roaming >= 0:  # The habits are those of units at stations.
        return Learned(drives=drives), evidence
    judged, returns = ~evidence.calls.background, None
    unstated = named and not facts.hospitals and "from_the_road" not in trials.ignored
    if unstated and (found := fit_returns(evidence, drives.travel, trials)):
        (returns, road), calls = found, evidence.calls
        calls = replace(calls, away=road.own, turnout=np.where(road.own, np.nan, calls.turnout))
        drives, evidence = fit_drives(replace(evidence, calls=calls), options, trials)
        judged &= ~road.nearby

    wanted = _habits_to_try(facts, trials)
    # Dispatch by district is a stated rule, which the filter does not follow.
    followable = facts.dispatch == "nearest" and len(evidence.calls) >= _FEWEST_CALLS
    if not (followable and (wanted if named else "who_went" not in trials.ignored)):
        return Learned(drives=drives, returns=returns), evidence

    habits, rng = (
        Habits(usual_job(evidence, options), frozenset(wanted)),
        generator(np.random.SeedSequence(0)),
    )
    follower = Follower(evidence, drives, on_duty, judged, options, workers)
    if not named:
        # The first fit holds trips by farther units. Those that surely had the nearest do better.
        nearest = follower.explain(habits).nearest
        usual = (
            pd.Series(nearest).groupby(evidence.calls.vehicle[follower.rows]).transform("median")
        )
        surest = follower.marking(nearest >= np.minimum(usual.to_numpy(), 0.95))
        follower = follower.under(fit_drives(evidence, options, trials, surest)[0], habits)
    for _ in range(1 if named else _ROUNDS):
        habits = follower.fit(habits)
        if not named:
            drives = _with_responders(follower, habits, options, trials, rng)[0]
        follower = follower.under(drives, habits)
    accounts = follower.choose(habits, wanted, trials)
    habits = accounts[0][0]
    if not named:
        drives, evidence = _with_responders(follower, habits, options, trials, rng)
    if habits.has - {"passing_over"} and not options.waits_unseen:
        # The logged jobs alone do not show who waited, so only followed calls can tell of handling.
        prompt = follower.marking(rng.random(len(follower.rows)) >= follower.waits(habits).chance)
        evidence = replace(
            evidence, calls=replace(evidence.calls, waited=evidence.calls.waited | ~prompt)
        )

    farther = (evidence.calls.station != evidence.nearby[:, 0])[follower.rows]
    learned = Learned(
        drives=drives,
        returns=returns,
        accounts=tuple(accounts),
        passed_over=follower.passed_over(habits)[0],
        not_nearest=None if named else float(farther.mean()),
    )
    return learned, evidence


def _habits_to_try(facts: Facts, trials: Trials) -> list[Addition]:
    wanted: list[Addition] = ["absences", "passing_over"] if len(facts.fleet) > 1 else []
    if facts.options.assumed_scene:
        wanted.append("job_length")
    return [name for name in wanted if name not in trials.ignored]


def _with_responders(
    follower: Follower,
    habits: Habits,
    options: FitOptions,
    trials: Trials,
    rng: np.random.Generator,
) -> tuple[Drives, Evidence]:
    """Draw who went to each call and which calls waited, and fit the drives to that."""
    found = follower.explain(habits)
    evidence = follower.with_responders(found, rng)
    if options.waits_unseen:  # Its recorded time is then more than a drive.
        waited = follower.marking(rng.random(len(follower.rows)) < found.waited)
        evidence = replace(
            evidence, calls=replace(evidence.calls, away=evidence.calls.away | waited)
        )
    return fit_drives(evidence, options, trials)
