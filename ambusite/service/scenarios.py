"""A fitted service under one of its study's scenarios."""

import copy
from dataclasses import replace

import numpy as np

from ambusite.service.service import Service
from sim.routed import RoutedSites, typical_drives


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
        other.scenario, other.system, other.variants = name, system, base.variants.under(scenario)
        other.sites = RoutedSites(
            system, router, base.inputs.size.remembered_sites, base.postings.of
        )
    return service.versions[name]


def as_planned(service: Service) -> Service:
    """The service under the scenario that its study seeks a plan for."""
    return under(service, service.study.plan.scenario)
