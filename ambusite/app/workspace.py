"""What the page can ask of a study that is set up. Each answer is a series of messages."""

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from ambusite.app import drawing
from ambusite.app.best_sites import Option, places_for
from ambusite.app.draft_stations import changed_drafts, draft_of, plan_of, rows_of
from ambusite.app.fits import POLICIES, Fits
from ambusite.app.pages import Nothing, action, html
from ambusite.app.progressive import PLAN, Reference
from ambusite.app.suggestions import next_changes
from ambusite.app.uploads import Uploads
from ambusite.app.working import Options
from ambusite.describing.geography import OFF_NETWORK_KM
from ambusite.pipeline import Findings, judge_proposals, publish, whole_study
from ambusite.reporting.exports import EXPORTS
from ambusite.reporting.words import PLAN_NAMES
from ambusite.results.base import Json, Record, plain
from ambusite.results.figures import Cells
from ambusite.stages.metamodels import run_campaign
from ambusite.storage.drafts import MOST_STEPS, DraftStore, KeptPlan, Step, file_stem
from ambusite.storage.files import write_text
from ambusite.storage.results import REPORT, protect_inputs
from ambusite.storage.stations import stations_csv
from sim.plans.plan import Plan
from sim.workers import Workers

_ANSWER = "The study's answer"


class Asking(Record):
    """A step, and the name of the station that the request is about, if any."""

    step: Step
    station: str = ""


class Chosen(Record):
    """Some kept plans, to be tried under a step's scenario and posting."""

    step: Step
    plans: Annotated[tuple[str, ...], Field(min_length=1, max_length=8)]


class Removal(Record):
    """A kept plan, as the page last saw it."""

    id: str
    revision: int


class Workspace:
    """A study, with its plans and reports in a `folder`."""

    page = "workspace"

    def __init__(self, study: Path, folder: Path, options: Options) -> None:
        self.study, self.folder, self.options = study, folder, options
        self.fits = Fits(study, folder, options)
        self.drafts = DraftStore(folder / "drafts", (*PLAN_NAMES, *PLAN_NAMES.values(), _ANSWER))
        self.uploads = Uploads(folder / "opened", ("plan",))
        self._publishing = threading.Lock()

    def files(self) -> dict[str, Path]:
        """The files that the page may fetch, by their addresses."""
        patterns = "plans/*.csv", *(f"reports/*/{name}" for name in (REPORT, *EXPORTS))
        found = (path for pattern in patterns for path in self.folder.glob(pattern))
        inside = (p for p in found if p.resolve().is_relative_to(self.folder.resolve()))
        return {path.relative_to(self.folder).as_posix(): path for path in inside}

    @action
    def scene(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """All that the page starts from, once the first drag would be quick."""
        fits, study = self.fits, self.fits.study
        reference = fits.reference(fits.own, workers)
        yield plain(
            {
                "name": study.name,
                "today": [draft_of(station) for station in reference.fitted.today.open_stations],
                "vehicles": study.vehicle_names,
                "step": fits.own,
                "scenarios": [table.name for table in study.scenarios],
                "policies": [(policy, POLICIES[policy]) for policy in fits.studies],
                "why_no_posting": fits.why_no_posting,
                "most_steps": MOST_STEPS,
                "unread": bool(self.drafts.unread),
                "about": html(
                    "about",
                    calibration=reference.calibration,
                    workspace=self,
                    unread=self.drafts.unread,
                ),
            }
        ) | {"scenery": drawing.scenery(reference.fitted.inputs, reference.extent)}

    @action
    def figures(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """A plan's figures and map, first roughly and then in full."""
        reference, plan = self._plan(asking.step, workers)
        fitted, quiet = reference.fitted, Workers(workers.jobs, stop=workers.stop)
        moved = [c.after for c in plan.changes() if c.after and c.kind != "staff"]
        xy = np.reshape([station.xy for station in moved], (-1, 2))
        km = fitted.inputs.router.off_road_km(xy, origins=True) if moved else ()
        off_road = {s.name: far for s, far in zip(moved, km, strict=True) if far > OFF_NETWORK_KM}
        for look in reference.estimates(plan, quiet):
            if isinstance(look, Cells):
                yield {"shadings": drawing.shadings(look, fitted.data is not None)}
            else:
                values = {"results": look.results, "share": look.share, "off_road": off_road}
                yield {"figures": html("figures", name=PLAN, **values), "share": look.share}

    @action
    def cells(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """The outlines of the map's cells, which a scenario may change."""
        yield {"squares": drawing.squares(self.fits.reference(asking.step, workers))}

    @action
    def places(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """How good each place would be for a station, and then the best few."""
        reference, plan = self._plan(asking.step, workers)
        candidate_sites = self.fits.candidate_sites(asking.step, workers)
        for places in places_for(reference, candidate_sites, plan, asking.station, workers):
            if places.best:
                yield self._options(reference, places.best, "places")
            else:
                yield {"shading": drawing.place_shading(reference, places, asking.station)}

    @action
    def suggest(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """The best next changes."""
        reference, plan = self._plan(asking.step, workers)
        found = next_changes(
            reference, self.fits.candidate_sites(asking.step, workers), plan, workers
        )
        yield self._options(reference, found, "suggestions")

    @action
    def compare(self, chosen: Chosen, workers: Workers) -> Iterator[Json]:
        """Plans side by side."""
        reference = self.fits.reference(chosen.step, workers)
        kept = map(self.drafts.get, chosen.plans)
        plans = {plan.name: plan_of(reference.fitted, plan.step.stations) for plan in kept}
        yield {"html": html("comparison", results=reference.confirmed(plans, workers))}

    @action
    def save(self, chosen: Chosen, workers: Workers) -> Iterator[Json]:
        """Write plans as stations files."""
        paths = self._saved(self.fits.reference(chosen.step, workers), chosen)
        yield self._links(paths, chosen.step, paths)

    @action
    def report(self, chosen: Chosen, workers: Workers) -> Iterator[Json]:
        """Save plans, and do with their files what `validate` does."""
        reference = self.fits.reference(chosen.step, workers)
        paths, service = self._saved(reference, chosen), reference.fitted
        proposals = {path.stem: service.plan(path) for path in paths}
        findings = judge_proposals(reference.analysis.on(workers), proposals)
        files = self._published(reference, ", ".join(proposals), findings, workers)
        yield self._links([*files, *paths], chosen.step, paths)

    @action
    def answer(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """Do what `run` does, and give its plan to the page."""
        reference = self.fits.reference(asking.step, workers)
        findings = whole_study(reference.analysis.on(workers), run_campaign)
        files, plan = self._published(reference, _ANSWER, findings, workers), findings.featured
        stations = plain(changed_drafts(plan["recommended"]))
        yield self._links(files, asking.step, [], findings) | {"stations": stations}

    @action
    def plans(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The kept plans, with the latest last."""
        yield {"plans": plain(self.drafts.all())}

    @action
    def keep(self, plan: KeptPlan, workers: Workers) -> Iterator[Json]:
        """Store a plan, and say what it was stored as."""
        kept = self.drafts.keep(plan)
        yield {"id": kept.id, "name": kept.name, "revision": kept.revision}

    @action
    def remove(self, removal: Removal, workers: Workers) -> Iterator[Json]:
        """Delete a kept plan. Its saved file and its report stay."""
        self.drafts.remove(removal.id, removal.revision)
        yield {}

    @action
    def read_plan(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The plan in the stations file that was just given."""
        fitted, folder = self.fits.reference(self.fits.own, workers).fitted, self.uploads.folder
        try:
            plan = fitted.plan(next(iter(self.uploads.files("plan")), folder / "plan"))
        finally:
            self.uploads.clear("plan")
        yield {"stations": plain(changed_drafts(plan))}

    def _plan(self, step: Step, workers: Workers) -> tuple[Reference, Plan]:
        reference = self.fits.reference(step, workers)
        return reference, plan_of(reference.fitted, step.stations)

    def _options(self, reference: Reference, options: Sequence[Option], kind: str) -> Json:
        fitted = reference.fitted
        values = {"study": fitted.study, "goal": fitted.metrics.goal, "kind": kind}
        listed = [
            {
                "stations": changed_drafts(option.plan),
                "to": next((row.to for row in option.step.changes if row.to), None),
            }
            for option in options
        ]
        return {"html": html("options", options=options, **values), "options": plain(listed)}

    def _saved(self, reference: Reference, chosen: Chosen) -> list[Path]:
        fitted, paths = reference.fitted, []
        for plan in map(self.drafts.get, dict.fromkeys(chosen.plans)):
            plan_of(fitted, plan.step.stations)  # Refuses what the commands would.
            paths.append(self.folder / "plans" / f"{file_stem(plan.name)}.csv")
            protect_inputs(fitted.provenance.paths, paths[-1:])
            write_text(paths[-1], stations_csv(rows_of(fitted.today.today, plan.step.stations)))
        return paths

    def _published(
        self, reference: Reference, name: str, findings: Findings, workers: Workers
    ) -> list[Path]:
        folder = self.folder / "reports" / file_stem(name)
        protect_inputs(reference.fitted.provenance.paths, list(folder.glob("*")))
        with self._publishing:
            workers.go_on()
            publish(reference.analysis.on(workers), folder, findings)
        return [folder / name for name in (REPORT, *EXPORTS)]

    def _links(
        self, files: list[Path], step: Step, plans: list[Path], findings: Findings | None = None
    ) -> Json:
        links = {path.name: path.relative_to(self.folder).as_posix() for path in files}
        values = {"links": links, "step": step, "plans": plans, "findings": findings}
        return {"html": html("files", workspace=self, folder=files[0].parent, **values)}
