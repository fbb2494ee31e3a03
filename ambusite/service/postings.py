"""A service's posting: as stated, or built and tuned when it is first needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ambusite.storage.cache import StageCache
from ambusite.storage.files import digest
from metamodel.scoring import Scorer
from optimize.posting import tuned
from sim.calibration.configuration import Configuration
from sim.engines.aims import aimed
from sim.errors import InputError
from sim.model.posting import STAY_HOME, Nesting, Posting
from sim.plans.plan import Plan
from sim.system import System
from sim.workers import Workers
from validation.metrics import Metrics


@dataclass(frozen=True)
class Postings:
    """Gives each plan its posting."""

    config: Configuration
    system: System
    metrics: Metrics
    workers: Workers
    cache: StageCache

    @property
    def is_new(self) -> bool:
        """Whether the study asks about a posting that the service does not have today."""
        return bool(self.config.posting and not self.config.posting.in_log)

    def of(self, plan: Plan) -> Posting | None:
        """A plan's posting as the engines take it; None if it is the system's own."""
        if callable(plan.posting):
            if self.untuned is None:
                raise InputError(
                    "A posting policy needs a [posting] table in the study, even an empty one: "
                    "load_study(path, posting={})."
                )
            return replace(self.untuned, policy=plan.posting)
        if self.is_new:
            return self.studied if plan.posting else None
        return STAY_HOME if self.config.posting and not plan.posting else None

    def as_today(self, plan: Plan) -> Plan:
        """A plan, with its units waiting as they do today."""
        return plan.with_posting(None) if self.is_new else plan

    @cached_property
    def untuned(self) -> Posting | None:
        stated, operations, goal = self.config.posting, self.system.operations, self.metrics.goal
        if not (stated and self.is_new):
            return operations.posting if operations else None
        today = self.config.fleet.placement
        return aimed(stated.posting, self.system, today, goal.objective, stated.standard)

    @cached_property
    def studied(self) -> Posting | None:
        """The study's posting. One that is new and has no table is tuned on today's stations."""
        posting, today = self.untuned, self.config.fleet.placement
        if not (posting and self.is_new) or posting.schedule or posting.policy == "dmexclp":
            return posting
        scorer = Scorer(self.system, self.metrics.goal.objective)

        def tune() -> Nesting:
            # A fixed seed, so that a study has one table whatever its seed.
            return tuned(posting, scorer, today, np.random.SeedSequence(0), self.workers)

        nesting = self.cache.reuse("posting", digest(scorer, posting, today), Nesting, tune)
        return replace(posting, nesting=nesting)
