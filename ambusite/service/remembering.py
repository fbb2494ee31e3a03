"""Keeping what was learned from a log, which is most of the work of fitting it."""

from dataclasses import replace
from functools import partial

from ambusite.storage.records import packed, unpacked
from ambusite.storage.workspace import Arrays, Workspace, code_digest
from sim.arrays import Ints
from sim.calibration.accounts import Habits
from sim.calibration.drives import Drives
from sim.calibration.evidence import Evidence
from sim.calibration.facts import Facts
from sim.calibration.learning import Learned, Learning, learn
from sim.calibration.log import CallLog
from sim.calibration.returns import Returns
from sim.calibration.trials import Trials
from sim.geo.routing import Routes
from sim.model.distributions import Duration
from sim.model.pace import PaceField
from sim.model.travel import AddedDelay, TravelModel
from sim.workers import Workers

_LEFT_OUT = "router", "network", "options"
_KINDS = (
    Learned,
    Drives,
    TravelModel,
    AddedDelay,
    PaceField,
    Returns,
    Habits,
    Duration,
    Evidence,
    CallLog,
    Routes,
)


def remembering(workspace: Workspace, workers: Workers) -> Learning:
    """`learn`, done once for a log in a results folder, whatever question is asked of it.

    The calls' times and places are not stored, so the log is still read.
    """

    def remember(
        evidence: Evidence, on_duty: Ints, facts: Facts, trials: Trials
    ) -> tuple[Learned, Evidence]:
        def compute() -> Arrays:
            return packed(
                (*learn(evidence, on_duty, facts, trials, workers), trials.scores), evidence
            )

        # The evidence holds what the roads have to say, and a set has no fixed order.
        stated = [value for name, value in vars(facts).items() if name not in _LEFT_OUT]
        options = replace(facts.options, ignored=frozenset()), sorted(facts.options.ignored)
        key = evidence, on_duty, stated, options, code_digest()
        learned, seen, scores = unpacked(
            workspace.arrays("cache/learned", key, compute), evidence, _KINDS
        )
        trials.scores.update(scores)
        return learned, seen

    return remember if workspace.folder else partial(learn, workers=workers)
