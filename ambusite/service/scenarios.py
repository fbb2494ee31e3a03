"""A fitted service under one of its study's scenarios."""

import copy
from dataclasses import replace

import numpy as np

from ambusite.service.service import Service
from sim.plans.routed import RoutedSites, typical_drives
from sim.workers import Workers


def under(service: Service, name: str | None) -> Service:
    """The service under the named scenario, or with None as it was fitted."""
    if name == service.scenario:
        return service
    if name not in service.versions:
        base, scenario, router = (
            service.versions[None],
            service.scenarios[str(name)],
            service.inputs.router,
        )
        system = scenario.applied(base.system)
        if len(scenario.places):
            new = np.arange(len(system.demand)) >= len(base.system.demand)
            there = replace(system, demand=system.demand.weighted(system.demand.weight * new))
            drives = typical_drives(there, router, system.sites)
            system = replace(system, travel=np.hstack([base.system.travel, drives]))
        other = service.versions[name] = copy.copy(base)
        vars(other).pop("key", None)
        other.scenario, other.system, other.refits = name, system, base.refits.under(scenario)
        other.sites = RoutedSites(
            system, router, base.inputs.size.remembered_sites, base.postings.of
        )
    return service.versions[name]


def as_planned(service: Service) -> Service:
    """The service under the scenario that its study seeks a plan for."""
    return under(service, service.study.plan.scenario)


def asked(service: Service, scenario: str | None, workers: Workers) -> Service:
    """A copy of a fitted service for one piece of work, as if its study planned for this scenario.

    It shares the fits, but not the routed sites, so several copies can work at once.
    """
    under(service, scenario)
    versions = {name: copy.copy(other) for name, other in service.versions.copy().items()}
    inputs, study = service.inputs, service.study
    if scenario != study.plan.scenario:
        question = study.plan.model_copy(update={"scenario": scenario})
        inputs = replace(inputs, study=study.model_copy(update={"plan": question}))
    for other in versions.values():
        other.versions, other.workers = versions, workers
        other.sites = RoutedSites(
            other.system, inputs.router, inputs.size.remembered_sites, service.postings.of
        )
        if inputs is not service.inputs:
            other.inputs, other.study = inputs, inputs.study
            for stale in ("key", "provenance"):
                vars(other).pop(stale, None)
    return versions[None]
