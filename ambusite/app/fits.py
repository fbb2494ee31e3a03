"""A study's fitted services, one for each posting policy and scenario that the page asks about."""

import threading
import tomllib
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ambusite.app.neighbourhood import CandidateSites
from ambusite.app.progressive import Reference
from ambusite.app.working import Options, Shared
from ambusite.describing.summary import check_calibration
from ambusite.inputs.provenance import stamps
from ambusite.inputs.reading import Inputs, read_inputs
from ambusite.results.base import Json
from ambusite.results.calibration import Calibration
from ambusite.service.compiling import compile_ahead
from ambusite.service.service import Service
from ambusite.stages.analysis import Analysis
from ambusite.storage.cache import StageCache
from ambusite.storage.drafts import Step
from ambusite.storage.files import digest
from ambusite.study.loading import study_file_text, study_from
from ambusite.study.settings import Study
from sim.errors import InputError
from sim.workers import Workers

Value = TypeVar("Value")

POLICIES = {
    None: "at their own stations",
    "compliance_table": "by a compliance table",
    "priority_list": "by a priority list",
    "dmexclp": "by DMEXCLP",
}
_KEPT = 12


class Fits:
    """Fits each when it is first needed, as the commands would if the study file asked for it.

    The study is that of the file at `path`, or of these `settings` in its place. `own` is its own
    scenario and policy, and `studies` has it under each policy that it allows. `revision` differs
    whenever the settings or any file that they name does.
    """

    def __init__(
        self, path: Path, folder: Path, options: Options, settings: Json | None = None
    ) -> None:
        self.settings = settings or tomllib.loads(study_file_text(path))
        self.study = study_from(self.settings, path, {})
        self._folder, self._options, self._stamps = folder, options, stamps(self.study)
        self.revision = digest(self.study, list(self._stamps.items()))[:12]
        posting = self.study.posting.policy if self.study.posting else None
        self.own = Step(stations=(), scenario=self.study.plan.scenario, posting=posting)
        self.studies, self.why_no_posting = _under_each_policy(path, self.settings, self.study)
        self._kept: dict[Hashable, Shared[Any]] = {}
        self._lock = threading.Lock()

    def changed_files(self) -> list[Path]:
        """The study's files that have changed since."""
        return sorted({path for path, _ in self._stamps.items() ^ stamps(self.study).items()})

    def fitted(self, posting: str | None, workers: Workers) -> tuple[Service, Calibration]:
        """The service under a posting policy, and its check against history."""

        def read(workers: Workers) -> Inputs:
            compile_ahead(self.study, workers.jobs, searching=True)
            return read_inputs(self.study)

        def fit(workers: Workers) -> tuple[Service, Calibration]:
            workers.report("Reading the files", 0, 0)
            inputs = replace(self._once("inputs", read, workers), study=self.studies[posting])
            cache = StageCache(self._folder / "fits" / (posting or "stations"))
            workers.report("Fitting the model", 0, 0)
            service = Service(inputs, self._options.seed, workers, cache)
            workers.report("Checking it against history", 0, 0)
            return service, check_calibration(service, workers)

        return self._once(("fit", posting), fit, workers)

    def reference(self, step: Step, workers: Workers) -> Reference:
        """What the plans of a step's setting are set against."""
        if step.posting not in self.studies:
            raise InputError(self.why_no_posting or "There is no such posting policy.")
        if step.scenario not in (None, *(table.name for table in self.study.scenarios)):
            raise InputError(f'The study has no scenario "{step.scenario}".')

        def prepare(workers: Workers) -> Reference:
            service, calibration = self.fitted(step.posting, workers)
            workers.report("Simulating today's plan", 0, 0)
            analysis = Analysis.of(service, self._options.effort).under(step.scenario)
            return Reference.of(analysis.on(workers), calibration)

        return self._once(("reference", step.posting, step.scenario), prepare, workers)

    def candidate_sites(self, step: Step, workers: Workers) -> CandidateSites:
        """The sites of a step's setting."""

        def route(workers: Workers) -> CandidateSites:
            return CandidateSites.of(self.reference(step, workers).analysis.on(workers))

        return self._once(("sites", step.posting, step.scenario), route, workers)

    def _once(self, key: Hashable, work: Callable[[Workers], Value], workers: Workers) -> Value:
        """The result of some work. What has gone unused for longest is forgotten."""
        with self._lock:
            shared = self._kept.pop(key, None)
            if not shared or shared.failed:
                shared = Shared(work, self._options.jobs)
            self._kept[key] = shared
            for old in [other for other in self._kept if other != "inputs"][:-_KEPT]:
                del self._kept[old]
        found: Value = shared.result(workers)
        return found


def _under_each_policy(
    path: Path, settings: Json, study: Study
) -> tuple[dict[str | None, Study], str | None]:
    """The study under each posting policy, or else under its own alone, and the reason."""
    own = study.posting.policy if study.posting else None
    if study.posting and study.posting.in_log:
        return {own: study}, "The log comes from posted units, so it shows no other policy."
    if not study.stations:
        return {own: study}, "Posting needs a study that has stations today."
    try:
        return {
            policy: study
            if policy == own
            else study_from(
                settings, path, {"posting": policy and {"policy": policy, "file": None}}
            )
            for policy in POLICIES
        }, None
    except InputError as error:
        return {own: study}, str(error).removeprefix(f"{path}: ")
