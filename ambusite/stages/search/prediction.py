"""Asking a metamodel about the user's own plans."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ambusite.results.study import ForestResult
from ambusite.service.scenarios import as_planned
from ambusite.service.service import Plans, Service
from ambusite.stages.effort import Method
from ambusite.stages.search.problem import Problem, seen_by_search
from ambusite.stages.search.rules import crews_of
from ambusite.storage.campaigns import read_manifest
from ambusite.storage.models import read_forest
from metamodel.features import coordinates
from metamodel.forest import Forest
from sim.arrays import Floats
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.placement import Placement, Placements


def stored_forest(service: Service, problem: Problem, folder: Path) -> tuple[Forest, ForestResult]:
    """A folder's forest, which must have been trained on this study.

    A later release may pose a slightly different problem from the same inputs, so those count too.
    """
    forest, about = read_forest(folder)
    manifests = [read_manifest(path) for path in folder.glob("campaigns/*")]
    inputs = {
        manifest.inputs for manifest in manifests if manifest and manifest.problem == about.inputs
    }
    if about.inputs != problem.key and service.provenance.key not in inputs:
        raise InputError(
            f"The forest in {folder} was trained on other files or settings. Fit the study that "
            "made it, or run `ambusite train` for this one."
        )
    return forest, about


def features_of_plans(service: Service, problem: Problem, plans: Plans, method: Method) -> Floats:
    """The features that a metamodel of this problem takes, for plans that may stand anywhere."""
    named = service.labelled(plans)
    if not named:
        return np.zeros((0, 0))
    system, placements = as_planned(service).sites.place(list(named.values()), service.workers)
    for name, placement in zip(named, placements, strict=True):
        _require_like_the_samples(name, placement, problem)
    batch = Placements.of(placements)
    if method == "paper":
        return coordinates(batch, system.sites, beyond=problem.system.sites)
    system, kept = system.with_sites(0, batch.sites.ravel().tolist())
    features = problem.task.space.features.for_sites(seen_by_search(system, problem.held_out))
    return features.of_plans(replace(batch, sites=np.searchsorted(kept, batch.sites)))


def _require_like_the_samples(name: str | int, plan: Placement, problem: Problem) -> None:
    """Refuse a plan whose stations or units a campaign never varied, rather than extrapolate."""
    units, rules, today = np.array(plan.units), problem.rules, problem.today
    crews = crews_of(today, rules.add, rules.new_units)
    usual = crews_of(today, 0, 0) + (Crew(),) * rules.add
    alike = len(units) == len(rules.homes) and np.count_nonzero(units) == rules.stations
    if alike and rules.fleet:
        alike = units.sum() == rules.fleet
    elif alike:
        alike = ((units == rules.own_units) | (units == 0)).all()
    if not alike or (plan.crews or usual) != crews:
        staffing = f"{rules.fleet} units in all" if rules.fleet else "their own units and crews"
        raise InputError(
            f"The metamodel learned from plans that add {rules.add} and close {rules.close} "
            f"stations, with {staffing}, and plan {name} is not one. Use `evaluate` for it."
        )
