"""A service that has been read and fitted once, and can be asked about many plans."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ambusite.amounts import km_in
from ambusite.arguments import File, require_whole
from ambusite.inputs.configuring import calibrate_inputs, configuration_of
from ambusite.inputs.reading import Inputs
from ambusite.inputs.scenarios import prices_of, scenario_of
from ambusite.service.calls import CallFrames, UserObjective
from ambusite.service.experiments import Factors, Outputs, Trial, design_of, outputs_of
from ambusite.service.metrics import metrics_of
from ambusite.service.plans import read_plan, todays_plan
from ambusite.service.postings import Postings
from ambusite.service.processes import sharing, warn_of_one_core
from ambusite.service.remembering import remembering
from ambusite.storage.cache import StageCache, code_digest
from ambusite.storage.files import claimed, digest
from ambusite.storage.runs import KeptRuns
from metamodel.experiment import DesignName, Experiment
from sim.arrays import Floats
from sim.calibration.tiers import with_new_types
from sim.compute import branch
from sim.errors import InputError
from sim.geo.routing import Router
from sim.plans.plan import Plan
from sim.plans.routed import RoutedSites, followed, typical_drives
from sim.scenarios import Scenario
from sim.system import System
from sim.workers import Progress, Workers
from validation.comparison import KnownRuns, Measuring, Replications, compare
from validation.history.check import Names, check_history
from validation.history.verdict import History
from validation.scores import Sizes
from validation.tables import comparison_table, evaluation_table
from validation.uncertainty import RefitRuns, Refits

Stations: TypeAlias = str | os.PathLike[str] | pd.DataFrame
PlanLike: TypeAlias = Plan | Stations
Plans: TypeAlias = PlanLike | Iterable[PlanLike] | Mapping[str, PlanLike]

_REFITS = 20


class Default(Enum):
    """Stands for the scenario that the study's [plan] names, if it names one."""

    STUDYS = "the study's"

    def __repr__(self) -> str:
        return f"<{self.value}>"


class Service:
    """A fitted ambulance service. `ambusite.fit` makes one.

    `today` is its present plan, and `study` and `seed` are what it was fitted with.
    """

    def __init__(
        self, inputs: Inputs, seed: int, workers: Workers, cache: StageCache, paper: bool = False
    ) -> None:
        self.inputs, self.study, self.seed = inputs, inputs.study, seed
        self.workers, self.cache = workers, cache
        self.calibrated, self.config, self.suspects = calibrate_inputs(
            inputs, configuration_of(inputs, paper), remembering(cache, workers)
        )
        self.system = with_new_types(self.calibrated.system, self.config)
        self.data = self.calibrated.data
        self.scenarios: dict[str | None, Scenario] = {
            table.name: scenario_of(inputs, table, self.system) for table in self.study.scenarios
        }
        self.today, self.provenance = (
            todays_plan(inputs, self.config, self.system),
            inputs.provenance(),
        )
        self.metrics, self.prices = metrics_of(inputs, self.today), prices_of(inputs)
        self.refits = Refits(self.calibrated, self.config, self.seed_for("variants"))
        self.postings = Postings(self.config, self.system, self.metrics, workers, cache)
        self.todays_runs: dict[tuple[Scenario | None, Sizes], KnownRuns] = {}
        self._systems: dict[str | None, System] = {None: self.system}
        self._sites: dict[str | None, RoutedSites] = {}
        self._history: History | None = None

    def __repr__(self) -> str:
        stations, source = self.inputs.stations, self.study.model.source
        if self.data:
            source = f"a log of {self.data.log.first.sum():,} incidents"
        return (
            f"<Service {self.study.name!r}: {len(stations)} stations, {stations.units.sum()} "
            f"units, about {float(f'{self.system.model.calls_per_year:.3g}'):,.0f} calls a year, "
            f"from {source}; seed {self.seed}>"
        )

    def plan(self, stations: PlanLike) -> Plan:
        """Make a plan. Each station that is one of today's keeps its crews and hours.

        Args:
            stations: a stations file, or a data frame with such a file's columns.
        """
        if not isinstance(stations, Plan):
            return read_plan(self.inputs, self.today.today, stations)
        if stations.today is self.today.today:
            return stations
        ours = self.plan(stations.stations)
        return replace(stations, today=ours.today, open_stations=ours.open_stations)

    def evaluate(
        self,
        plans: Plans,
        replications: int = 20,
        *,
        objective: UserObjective | None = None,
        scenario: str | Default | None = Default.STUDYS,
        jobs: int | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Simulate plans on common years of calls, and give a row of figures for each.

        Args:
            plans: one plan, a list of them, or a dictionary whose keys label the rows. A stations
                file or a data frame will do for a plan.
            replications: the number of simulated years.
            objective: a function of one year's calls, to use in place of the study's objective.
            scenario: the name of one of the study's scenarios, or None for the service as it was
                fitted. By default it is the one that the study's [plan] names.
            jobs: the number of cores to use in place of the service's, or -1 for all. More than one
                says that your functions keep no state between their calls.
            cluster: the address of a Dask scheduler, which says the same.
        """
        require_whole("replications", replications, 1)
        named, name = self.labelled(plans), self._scenario_named(scenario)
        given = [*named.values()], replications, objective, name, (jobs, cluster)
        runs = self._simulate(*given)[0] if named else []
        goal = None if objective else self.metrics.goal
        return evaluation_table(list(named), runs, goal, bool(self.study.posting))

    def compare(
        self,
        plans: Plans,
        replications: int = 50,
        *,
        against: PlanLike | None = None,
        objective: UserObjective | None = None,
        scenario: str | Default | None = Default.STUDYS,
        jobs: int | None = None,
        cluster: str | None = None,
    ) -> pd.DataFrame:
        """Give each plan's paired change from another, with a 95% confidence interval and range.

        `change_ci` covers the noise of the simulation, and `change_range` the log's sampling error
        and the model's uncertainty too. Neither allows for picking the best of many plans.

        Args:
            plans: as for `evaluate`.
            replications: the number of simulated years.
            against: the plan to compare with; today's by default.
            objective: as for `evaluate`.
            scenario: as for `evaluate`.
            jobs: as for `evaluate`.
            cluster: as for `evaluate`.
        """
        require_whole("replications", replications, 2)
        named, base = self.labelled(plans), self.today if against is None else self.plan(against)
        every, name = [base, *named.values()], self._scenario_named(scenario)
        runs, refitted = self._simulate(
            every, replications, objective, name, (jobs, cluster), ranges=True
        )
        goal, posted = None if objective else self.metrics.goal, bool(self.study.posting)
        return comparison_table(list(named), runs[1:], runs[0], refitted[1:], goal, posted)

    def experiment(
        self,
        factors: Factors,
        samples: int | pd.DataFrame | None = None,
        *,
        outputs: Outputs = ("p90", "mean", "utilisation"),
        design: DesignName = "latin",
        plan: PlanLike | None = None,
        calls: int = 50_000,
        scenario: str | Default | None = Default.STUDYS,
        jobs: int | None = None,
        cluster: str | None = None,
        out: File | None = None,
        progress: Progress | None = None,
    ) -> Experiment:
        """Simulate a designed experiment over the model's factors and the plan's, with no refit.

        Args:
            factors: a (low, high) pair for each factor's name, or a data frame of your own points.
                `call_rate` and `speed` are multiples of today's. `handling`, `turnout`, `scene` and
                `handover` are mean minutes. `units` is the fleet. A station called North has
                "North.units", "North.lat" and "North.lon".
            samples: the number of points.
            outputs: the names of figures that `evaluate` gives, `share_lost`, `units`, `unit_hours`
                or `extra_cost`. A dictionary by column may also hold functions of a run's calls.
            design: "latin" for a Latin hypercube, or "sobol" for a scrambled Sobol sequence.
            plan: the plan that the factors change, with any policy or process; today's by default.
            calls: about how many calls are simulated at each point.
            scenario: as for `evaluate`.
            jobs: as for `evaluate`.
            cluster: as for `evaluate`.
            out: a folder that keeps finished points, so that the same call goes on after a stop.
            progress: called with a task's label, its steps done, and its steps in all.
        """
        base, name = self.today if plan is None else self.plan(plan), self._scenario_named(scenario)
        points, ranges = design_of(self, factors, samples, design, base, name)
        asked = (
            outputs_of(self, outputs, list(ranges)),
            base,
            name,
            require_whole("calls", calls, 100),
        )
        trial, folder = Trial(self, points, ranges, *asked), None if out is None else Path(out)
        if trial.functions:
            warn_of_one_core(self.workers, jobs, cluster, 2)
        usual = replace(self.workers, progress=progress)
        with claimed(folder), sharing(usual, bool(trial.functions), jobs, cluster) as workers:
            return trial.run(workers, KeptRuns(folder, trial.functions))

    def route_minutes(
        self,
        origins: ArrayLike,
        destinations: ArrayLike,
        *,
        scenario: str | Default | None = Default.STUDYS,
    ) -> Floats:
        """The router's minutes before the travel model, by origin and destination.

        Args:
            origins: an array of (lat, lon) rows.
            destinations: another such array.
            scenario: as for `evaluate`.
        """
        start, end = (
            self.inputs.to_km("origins", origins),
            self.inputs.to_km("destinations", destinations),
        )
        if not (len(start) and len(end)):
            return np.zeros((len(start), len(end)))
        router = self.router_under(self._scenario_named(scenario))
        return router.towards(end)(start).minutes.astype(float)

    def labelled(self, plans: Plans) -> dict[str | int, Plan]:
        """One plan or many, each by its key or its position."""
        if isinstance(plans, Mapping):
            return {name: self.plan(plan) for name, plan in plans.items()}
        single = isinstance(plans, Plan | str | os.PathLike | pd.DataFrame)
        listed: Iterable[PlanLike] = [plans] if single else plans  # type: ignore[assignment, list-item]
        return dict(enumerate(map(self.plan, listed)))

    def seed_for(self, *names: str | int) -> np.random.SeedSequence:
        """The independent seed of a named piece of work."""
        return branch(np.random.SeedSequence(self.seed), *names)

    @cached_property
    def key(self) -> str:
        """A digest of the files, the study's keys, the program, and a server's answers."""
        ignored = sorted(self.config.options.ignored)
        return digest(self.provenance.key, code_digest(), self.system.travel, ignored)

    def history(self, workers: Workers) -> History | None:
        """The check of the model against the log, made once; None without a log."""
        if self.data and not self._history:
            unit = self.study.report.distance
            names = Names(self.inputs.stations.names, self.metrics.districts, unit, km_in(unit))
            given = self.calibrated, self.config, names, self.seed_for("history"), workers
            check = partial(check_history, *given, self.metrics.standards)
            self._history = self.cache.reuse("history", (self.key, self.seed), History, check)
        return self._history

    def system_under(self, scenario: str | None) -> System:
        """The system under one of the study's scenarios, or with None as it was fitted."""
        if scenario not in self._systems:
            changes, router = self.scenarios[scenario], self.router_under(scenario)
            system = changes.applied(self.system)
            if changes.roads or len(changes.sites) or len(changes.places):
                sites = np.vstack([system.sites, changes.sites])
                if system.ways:
                    system = followed(system, router, sites)
                else:
                    system = replace(system, travel=typical_drives(system, router, sites))
            self._systems[scenario] = system
        return self._systems[scenario]

    def router_under(self, scenario: str | None) -> Router:
        """The router on the roads that a scenario leaves open."""
        return (self.scenarios[scenario].roads if scenario else None) or self.inputs.router

    def new_sites(self, scenario: str | None) -> RoutedSites:
        """A store of routed sites that has only today's."""
        router, most = self.router_under(scenario), self.inputs.size.remembered_sites
        return RoutedSites(self.system_under(scenario), router, most, self.postings.of)

    def sites_under(self, scenario: str | None) -> RoutedSites:
        """The service's own store of routed sites."""
        return self._sites.get(scenario) or self._sites.setdefault(
            scenario, self.new_sites(scenario)
        )

    def _scenario_named(self, scenario: str | Default | None) -> str | None:
        if isinstance(scenario, Default):
            return self.study.plan.scenario
        if scenario is not None and scenario not in self.scenarios:
            known = ", ".join(f'"{name}"' for name in self.scenarios) or "none"
            raise InputError(f'The study has no scenario "{scenario}". It has {known}.')
        return scenario

    def _simulate(
        self,
        plans: list[Plan],
        years: int,
        objective: UserObjective | None,
        scenario: str | None,
        shared: tuple[int | None, str | None],
        *,
        ranges: bool = False,
    ) -> tuple[list[Replications], list[RefitRuns | None]]:
        """The plans' years and, for `ranges`, their runs under the refits."""
        system, placements = self.sites_under(scenario).place(plans, self.workers)
        goal = self.metrics.goal.objective
        own = objective and CallFrames(self.study, self.today.today, system).objective(objective)
        if in_python := bool(own) or any(plan.in_python for plan in placements):
            warn_of_one_core(self.workers, *shared, 3)
        objectives = {"goal": own or goal} if own or not goal.is_p90 else {}
        asked = system, placements, Measuring(self.metrics.standard, objectives)
        calls = round(years * system.model.calls_per_year / _REFITS)
        with sharing(self.workers, in_python, *shared) as workers:
            runs = compare(*asked, years, self.seed_for("confirm"), workers)
            if not ranges:
                return runs, []
            changed = self.scenarios.get(scenario)
            return runs, self.refits.runs(*asked, _REFITS, calls, scenario=changed, workers=workers)
