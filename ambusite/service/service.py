"""A service that has been read and fitted once, and can be asked about many plans."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ambusite.arguments import require_whole
from ambusite.inputs.configuring import calibrate_inputs, configuration_of
from ambusite.inputs.provenance import Provenance
from ambusite.inputs.reading import Inputs
from ambusite.inputs.scenarios import prices_of, scenario_of
from ambusite.service.calls import CallFrames, UserObjective
from ambusite.service.metrics import metrics_of
from ambusite.service.plans import read_plan, todays_plan
from ambusite.service.postings import Postings
from ambusite.service.remembering import remembering
from ambusite.storage.cache import StageCache, code_digest
from ambusite.storage.files import digest
from sim.arrays import Floats
from sim.compute import branch
from sim.plans.placement import Placement
from sim.plans.plan import Plan
from sim.plans.routed import RoutedSites
from sim.system import System
from sim.workers import Workers
from validation.comparison import Measuring, compare
from validation.ranges import Refits
from validation.tables import comparison_table, evaluation_table

Stations: TypeAlias = str | os.PathLike[str] | pd.DataFrame
PlanLike: TypeAlias = Plan | Stations
Plans: TypeAlias = PlanLike | Iterable[PlanLike] | Mapping[str, PlanLike]

_REFITS = 20


class Service:
    """A fitted ambulance service. `ambusite.fit` makes one.

    `today` is its present plan, and `study` and `seed` are what it was fitted with.
    """

    def __init__(
        self, inputs: Inputs, seed: int, workers: Workers, cache: StageCache, paper: bool = False
    ) -> None:
        self.inputs, self.study, self.seed = inputs, inputs.study, seed
        self.workers, self.cache = workers, cache
        self.config = configuration_of(inputs, paper)
        self.calibrated, self.suspects = calibrate_inputs(
            inputs, self.config, remembering(cache, workers)
        )
        self.system, self.data = self.calibrated.system, self.calibrated.data
        self.metrics, self.prices = metrics_of(inputs), prices_of(inputs)
        self.scenarios = {table.name: scenario_of(inputs, table) for table in self.study.scenarios}
        self.scenario: str | None = None
        self.versions: dict[str | None, Service] = {None: self}
        self.today = todays_plan(inputs, self.config, self.system)
        self.refits = Refits(self.calibrated, self.config, self.seed_for("variants"))
        self.postings = Postings(self.config, self.system, self.metrics, workers, cache)
        remembered = inputs.size.remembered_sites
        self.sites = RoutedSites(self.system, inputs.router, remembered, self.postings.of)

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
        """Make a plan from a stations file, or from a data frame with such a file's columns.

        Each station that is one of today's keeps its crews and hours, wherever it stands.
        """
        if not isinstance(stations, Plan):
            return read_plan(self.inputs, self.today.today, stations)
        if stations.today is self.today.today:
            return stations
        return replace(
            self.plan(stations.stations), policy=stations.policy, posting=stations.posting
        )

    def evaluate(
        self, plans: Plans, replications: int = 20, *, objective: UserObjective | None = None
    ) -> pd.DataFrame:
        """Simulate plans on common years of calls, and give a row of figures for each.

        `plans` is one plan, a list of them, or a dictionary whose keys label the rows. The column
        `objective` is the study's, unless you give a function of a replication's calls.
        """
        require_whole("replications", replications, 1)
        named = self.labelled(plans)
        runs = []
        if named:
            system, placements, measuring, workers = self._prepare(list(named.values()), objective)
            runs = compare(
                system, placements, measuring, replications, self.seed_for("confirm"), workers
            )
        goal = None if objective else self.metrics.goal
        return evaluation_table(list(named), runs, goal, bool(self.study.posting))

    def compare(
        self,
        plans: Plans,
        replications: int = 50,
        *,
        against: PlanLike | None = None,
        objective: UserObjective | None = None,
    ) -> pd.DataFrame:
        """Give each plan's paired change from today's plan, or from another, with 95% intervals.

        `change_ci` covers the luck of the simulated calls, and `change_range` that of the log too.
        """
        require_whole("replications", replications, 2)
        named, base = self.labelled(plans), self.today if against is None else self.plan(against)
        system, placements, measuring, workers = self._prepare([base, *named.values()], objective)
        first, *runs = compare(
            system, placements, measuring, replications, self.seed_for("confirm"), workers
        )
        calls = round(replications * self.system.model.calls_per_year / _REFITS)
        doubts = self.refits.doubts(system, placements, measuring, _REFITS, calls, workers)
        goal = None if objective else self.metrics.goal
        return comparison_table(
            list(named), runs, first, doubts[1:], goal, bool(self.study.posting)
        )

    def route_minutes(self, origins: ArrayLike, destinations: ArrayLike) -> Floats:
        """The router's minutes before the travel model, by origin and destination.

        Both are arrays of (lat, lon) rows.
        """
        start, end = (
            self.inputs.to_km("origins", origins),
            self.inputs.to_km("destinations", destinations),
        )
        if not (len(start) and len(end)):
            return np.zeros((len(start), len(end)))
        return self.inputs.router.towards(end)(start).minutes.astype(float)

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
    def provenance(self) -> Provenance:
        return Provenance.of(self.inputs)

    @cached_property
    def key(self) -> str:
        """A digest of the files, the study's keys, the program, and a server's answers."""
        return digest(
            self.provenance.key,
            code_digest(),
            self.system.travel,
            sorted(self.config.options.ignored),
            self.scenario,
        )

    def _prepare(
        self, plans: list[Plan], objective: UserObjective | None
    ) -> tuple[System, list[Placement], Measuring, Workers]:
        """Route some plans, and say what to measure and on how many cores."""
        system, placements = self.sites.place(plans, self.workers)
        goal = self.metrics.goal.objective
        own = objective and CallFrames(self.study, self.today.today, system).objective(objective)
        # Threads gain nothing on a user's Python, which may keep state between its calls.
        in_python = own or any(plan.in_python for plan in placements)
        workers = Workers(1, self.workers.progress) if in_python else self.workers
        objectives = {"goal": own or goal} if own or not goal.is_p90 else {}
        return system, placements, Measuring(self.metrics.standard, objectives), workers
