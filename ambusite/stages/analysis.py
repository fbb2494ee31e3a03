"""One piece of work on a fitted service."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

from ambusite.inputs.provenance import Provenance
from ambusite.service.service import Service
from ambusite.stages.effort import EFFORTS, Effort
from sim.geo.routing import Router
from sim.plans.plan import Plan
from sim.plans.routed import RoutedSites
from sim.system import System
from sim.workers import Workers
from validation.metrics import Goal
from validation.scores import Sizes

Value = TypeVar("Value")


@dataclass(frozen=True)
class Analysis:
    """What every stage is given: a service, and the scenario, effort and workers to use.

    `sites` has the drives from the places that plans have needed so far.
    """

    service: Service
    scenario: str | None
    effort: Effort
    workers: Workers
    sites: RoutedSites

    @classmethod
    def of(cls, service: Service, effort: Effort = EFFORTS["standard"]) -> Self:
        """An analysis under the scenario that the study seeks a plan for."""
        scenario = service.study.plan.scenario
        return cls(service, scenario, effort, service.workers, service.sites_under(scenario))

    def under(self, scenario: str | None) -> Self:
        """The same under another scenario, or with None as the service was fitted."""
        return replace(self, scenario=scenario, sites=self.service.new_sites(scenario))

    def on(self, workers: Workers) -> Self:
        """The same on other workers, sharing nothing but the fits, so that both can run at once."""
        return replace(self.under(self.scenario), workers=workers)

    @property
    def system(self) -> System:
        return self.service.system_under(self.scenario)

    @property
    def router(self) -> Router:
        return self.service.router_under(self.scenario)

    @property
    def goal(self) -> Goal:
        return self.service.metrics.goal

    @property
    def today(self) -> Plan:
        """Today's plan, without any posting that the study only asks about."""
        return self.service.postings.as_today(self.service.today)

    @property
    def sizes(self) -> Sizes:
        return self.effort.sizes(self.system.model.calls_per_year)

    @cached_property
    def provenance(self) -> Provenance:
        """The files and keys of a study file that would ask for this analysis."""
        study = self.service.study
        plan = study.plan.model_copy(update={"scenario": self.scenario})
        return self.service.inputs.provenance(study.model_copy(update={"plan": plan}))

    def reuse(
        self, name: str, key: object, kind: type[Value], compute: Callable[[], Value]
    ) -> Value:
        """The result of some work, which is done only if the results folder does not have it."""
        whole = self.service.key, self.service.seed, self.scenario, self.effort, key
        return self.service.cache.reuse(name, whole, kind, compute)
