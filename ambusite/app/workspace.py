"""What the page can ask of a study that is set up. Each answer is a series of messages."""

import os
import threading
import tomllib
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ambusite.amounts import gap
from ambusite.app import drawing
from ambusite.app.best_sites import Option, places_for
from ambusite.app.draft_stations import changed_drafts, draft_of, plan_of, rows_of
from ambusite.app.fits import POLICIES, Fits
from ambusite.app.outputs import Outputs
from ambusite.app.pages import Nothing, action, html
from ambusite.app.progressive import PLAN, Reference
from ambusite.app.rebasing import Basis, rebased
from ambusite.app.requests import Asking, Chosen, Given, Later, Removal, Shown, Typed
from ambusite.app.suggestions import next_changes
from ambusite.app.uploads import Uploads
from ambusite.app.wording import command, question_sentence
from ambusite.app.working import Options
from ambusite.describing.geography import OFF_NETWORK_KM
from ambusite.inputs.reading import read_later_log
from ambusite.phrases import listed
from ambusite.pipeline import Findings, check_promise, judge_proposals, publish, whole_study
from ambusite.reporting.follow_up import headline as follow_up_headline
from ambusite.reporting.follow_up import render_follow_up
from ambusite.reporting.words import PLAN_NAMES
from ambusite.results.base import Json, plain
from ambusite.results.figures import Cells
from ambusite.results.plans import PlanResult
from ambusite.results.study import StudyResults
from ambusite.stages.metamodels import run_campaign
from ambusite.storage.drafts import MOST_STEPS, DraftStore, KeptPlan, Step
from ambusite.storage.files import json_text, text_writer, write_files
from ambusite.storage.results import FOLLOW_UP, REPORT
from ambusite.storage.stations import stations_csv
from ambusite.study.loading import study_file_text
from ambusite.typed import read_hours
from sim.errors import InputError
from sim.plans.plan import Plan
from sim.workers import Workers

_ANSWER = "The study's answer"


class Workspace:
    """A study, with its plans and reports in a `folder`."""

    def __init__(self, study: Path, folder: Path, options: Options) -> None:
        self.study, self.folder, self.options = study, folder, options
        self.drafts = DraftStore(folder / "drafts", (*PLAN_NAMES, *PLAN_NAMES.values(), _ANSWER))
        self.uploads, self.outputs = Uploads(folder / "opened"), Outputs(folder)
        self.fitted: Fits | None = None
        self._writing, self._fitting = threading.Lock(), threading.Lock()

    @property
    def fits(self) -> Fits:
        with self._fitting:
            self.fitted = self.fitted or Fits(self.study, self.folder, self.options)
            return self.fitted

    def adopt(self, fits: Fits | None) -> None:
        """Go on with other fits, or with None read the study anew when it is next needed."""
        with self._fitting:
            self.fitted = fits

    def require_revision(self, revision: str) -> None:
        """Refuse a request from a page that shows the study as it was before."""
        if revision != self.fits.revision:
            raise InputError("The study has changed since this page was opened. Reload the page.")

    @action
    def scene(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """All that the page starts from, once the first drag would be quick."""
        if changed := self._changed_files():
            self.adopt(None)
        fits = self.fits
        reference, study = fits.reference(fits.own, workers), fits.study
        basis = self._basis(workers)
        self.drafts.date(basis.today, basis.vehicles)
        stations, goal = reference.calibration.model.stations, reference.analysis.goal
        yield plain(
            {
                "name": study.name,
                "revision": fits.revision,
                "refitted": changed,
                "question": f"{question_sentence(study)}, judged by the {goal.label}",
                "unapproved": sum(bool(station.hours_found) for station in stations),
                "has_log": bool(study.calls),
                "today": basis.today,
                "vehicles": basis.vehicles,
                "step": fits.own,
                "scenarios": basis.scenarios,
                "policies": [(policy, POLICIES[policy]) for policy in fits.studies],
                "why_no_posting": fits.why_no_posting,
                "most_steps": MOST_STEPS,
                "unread": bool(self.drafts.unread),
                "about": html(
                    "about",
                    calibration=reference.calibration,
                    command=self._command("serve", "--out", self.folder.parent),
                    unread=self.drafts.unread,
                ),
            }
        ) | {"scenery": drawing.scenery(reference.fitted.inputs, reference.extent)}

    @action(any_revision=True)
    def status(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The revision that is fitted, and the files that have changed since."""
        yield {"revision": self.fits.revision, "changed": self._changed_files()}

    @action(any_revision=True)
    def hours(self, typed: Typed, workers: Workers) -> Iterator[Json]:
        """Refuse what is no unit's hours."""
        try:
            read_hours(typed.text)
        except ValueError as error:
            raise InputError(f'"{typed.text}" {error}.') from None
        yield {}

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
                figures = html("figures", name=PLAN, off_road=off_road, look=look)
                yield {"figures": figures, "share": look.share}

    @action
    def cells(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """The outlines of the map's cells and the closed roads, which a scenario may change."""
        reference = self.fits.reference(asking.step, workers)
        closed = reference.fitted.inputs.closures.get(asking.step.scenario or "")
        closures = [] if closed is None else drawing.outlines(closed)
        yield {"squares": drawing.squares(reference), "closures": closures}

    @action
    def places(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """How good each place would be for a station, and then the best few."""
        reference, plan = self._plan(asking.step, workers)
        candidate_sites = self.fits.candidate_sites(asking.step, workers)
        for places in places_for(reference, candidate_sites, plan, asking.station, workers):
            if places.best is not None:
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
        """Plans side by side, each with its own posting."""
        shown, found = self._shown(chosen), dict[str, PlanResult]()
        for posting in dict.fromkeys(plan.step.posting for plan in shown):
            reference = self.fits.reference(
                chosen.step.model_copy(update={"posting": posting}), workers
            )
            own = {p.name: _named(reference, p) for p in shown if p.step.posting == posting}
            found = reference.confirmed(own, workers).plans | found
        results = reference.results(
            {name: found[name] for name in ("current", *(p.name for p in shown))}
        )
        postings = {plan.name: POLICIES[plan.step.posting] for plan in shown}
        yield {"html": html("comparison", results=results, postings=postings)}

    @action
    def save(self, chosen: Chosen, workers: Workers) -> Iterator[Json]:
        """Write plans as stations files."""
        step = self._one_setting(chosen)
        paths = self._saved(self.fits.reference(step, workers), self._shown(chosen)).values()
        yield self._links([*paths], step, "validate", *paths)

    @action
    def report(self, chosen: Chosen, workers: Workers) -> Iterator[Json]:
        """Save plans, and do with their files what `validate` does."""
        reference = self._up_to_date(step := self._one_setting(chosen), workers)
        paths = self._saved(reference, self._shown(chosen))
        proposals = {name: reference.fitted.plan(path) for name, path in paths.items()}
        findings = judge_proposals(reference.analysis.on(workers), proposals)
        folder = self._published(reference, ", ".join(proposals), findings, workers)
        yield self._links([folder, *paths.values()], step, "validate", *paths.values())

    @action
    def answer(self, asking: Asking, workers: Workers) -> Iterator[Json]:
        """Do what `run` does, and give its plan to the page."""
        reference = self._up_to_date(step := asking.step, workers)
        findings = whole_study(reference.analysis.on(workers), run_campaign)
        folder, plan = self._published(reference, _ANSWER, findings, workers), findings.featured
        advised = findings.results.plans["recommended"]
        update = {
            "stations": tuple(changed_drafts(plan["recommended"])),
            "posting": step.posting
            if advised.new_posting or not reference.fitted.postings.is_new
            else None,
        }
        note = _bias_note(findings.results)
        yield self._links([folder], step, "run", findings=findings, note=note) | {
            "step": plain(step.model_copy(update=update)) if advised.differs else None,
            "stations": plain(update["stations"]),
            "note": note,
        }

    @action
    def follow_up(self, later: Later, workers: Workers) -> Iterator[Json]:
        """Do what `follow-up` does, with a later export that was just given."""
        step = later.plan.step.model_copy(update={"scenario": None})
        reference, files = self._up_to_date(step, workers), self.uploads.files(later.batch)
        if not (reference.fitted.study.calls and files):
            raise InputError("A follow-up needs a study with a log, and a later export.")
        plan, name = _named(reference, later.plan), later.plan.name
        if not (plan.changes() or step.posting):
            raise InputError("The plan on screen is today's. Open the plan that was carried out.")
        workers.report("Reading the later export", 0, 0)
        try:
            inputs = read_later_log(reference.fitted.inputs, files)
            results = check_promise(reference.analysis.on(workers), name, plan, inputs, later.since)
        except InputError as error:
            self.uploads.clear(later.batch)
            raise InputError(str(error).replace(f"{files[0].parent}{os.sep}", "")) from None
        (path,) = self._saved(reference, [later.plan]).values()
        with self._writing:
            folder = self.outputs.new_report(f"Follow-up of {name}")
        texts = {FOLLOW_UP: json_text(results), REPORT: render_follow_up(results)}
        write_files({folder / own: text_writer(text) for own, text in texts.items()})
        words = path, *files, *(["--since", later.since] if later.since else [])
        lead = follow_up_headline(results.follow_up)
        yield self._links([folder], step, "follow-up", *words, note=f"{lead}.")

    @action(any_revision=True)
    def made(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The files and reports that were made."""
        saved = datetime.fromtimestamp(self.study.stat().st_mtime) if self.study.exists() else None
        yield {"html": html("made", made=self.outputs.made(), folder=self.folder, saved=saved)}

    @action
    def plans(self, _: Nothing, workers: Workers) -> Iterator[Json]:
        """The kept plans as changes to today's stations, with the latest last."""
        basis = self._basis(workers)
        found = (rebased(plan, basis) for plan in self.drafts.all())
        yield {"plans": [plan.as_json() | {"lost": lost} for plan, lost in found]}

    @action(any_revision=True)
    def keep(self, plan: KeptPlan, workers: Workers) -> Iterator[Json]:
        """Store a plan, and say what it was stored as."""
        kept = self.drafts.keep(plan)
        yield {"id": kept.id, "name": kept.name, "revision": kept.revision}

    @action(any_revision=True)
    def remove(self, removal: Removal, workers: Workers) -> Iterator[Json]:
        """Delete a kept plan. Its saved files and its reports stay."""
        self.drafts.remove(removal.id, removal.revision)
        yield {}

    @action
    def read_plan(self, given: Given, workers: Workers) -> Iterator[Json]:
        """The plan in the stations file that was just given."""
        fitted, files = (
            self.fits.reference(self.fits.own, workers).fitted,
            self.uploads.files(given.batch),
        )
        try:
            plan = fitted.plan(next(iter(files), self.uploads.folder / "plan"))
        except InputError as error:
            raise InputError(
                str(error).replace(f"{self.uploads.folder / given.batch}{os.sep}", "")
            ) from None
        finally:
            self.uploads.clear(given.batch)
        yield {"stations": plain(changed_drafts(plan))}

    def _changed_files(self) -> list[str]:
        if not (fits := self.fitted):
            return []
        try:
            edited = tomllib.loads(study_file_text(self.study)) != fits.settings
        except InputError:
            edited = True
        return [path.name for path in (*[self.study] * edited, *fits.changed_files())]

    def _up_to_date(self, step: Step, workers: Workers) -> Reference:
        if changed := self._changed_files():
            raise InputError(
                f"{listed(changed)} changed after the model was fitted, so a report would be out "
                "of date. Reload the page to fit it again."
            )
        return self.fits.reference(step, workers)

    def _basis(self, workers: Workers) -> Basis:
        fits, study = self.fits, self.fits.study
        today = fits.fitted(fits.own.posting, workers)[0].today.open_stations
        scenarios = [table.name for table in study.scenarios]
        drafts = tuple(map(draft_of, today))
        return Basis(drafts, study.vehicle_names, scenarios, list(fits.studies), fits.own)

    def _shown(self, chosen: Chosen) -> list[Shown]:
        """The chosen plans, each with a name of its own."""
        found, taken = [], {*PLAN_NAMES}
        for given in dict.fromkeys(chosen.plans):
            if isinstance(plan := given, str):
                kept = self.drafts.get(plan)
                posted = kept.step.model_copy(update={"posting": chosen.step.posting})
                plan = Shown(name=kept.name, step=posted)
            names = (plan.name, *(f"{plan.name} ({number})" for number in range(2, 11)))
            taken.add(name := next(name for name in names if name not in taken))
            found.append(Shown(name=name, step=plan.step))
        return found

    def _one_setting(self, chosen: Chosen) -> Step:
        shown = self._shown(chosen)
        if len({plan.step.posting for plan in shown}) > 1:
            ways = [f'in "{plan.name}" {POLICIES.get(plan.step.posting)}' for plan in shown]
            raise InputError(
                f"A report has one way of posting, but free units wait {listed(ways)}. Compare "
                "them side by side, or report on them apart."
            )
        return chosen.step.model_copy(update={"posting": shown[0].step.posting})

    def _plan(self, step: Step, workers: Workers) -> tuple[Reference, Plan]:
        reference = self.fits.reference(step, workers)
        return reference, plan_of(reference.fitted, step.stations)

    def _options(self, reference: Reference, options: Sequence[Option], kind: str) -> Json:
        fitted = reference.fitted
        values = {"study": fitted.study, "goal": fitted.metrics.goal, "kind": kind}
        offered = [
            {
                "stations": changed_drafts(option.plan),
                "to": next((row.to for row in option.step.changes if row.to), None),
            }
            for option in options
        ]
        return {"html": html("options", options=options, **values), "options": plain(offered)}

    def _saved(self, reference: Reference, plans: Sequence[Shown]) -> dict[str, Path]:
        for plan in plans:
            _named(reference, plan)  # Refuses what the commands would.
        today = reference.fitted.today.today
        with self._writing:
            return {
                plan.name: self.outputs.save_plan(
                    plan.name, stations_csv(rows_of(today, plan.step.stations))
                )
                for plan in plans
            }

    def _published(
        self, reference: Reference, name: str, findings: Findings, workers: Workers
    ) -> Path:
        with self._writing:
            workers.go_on()
            folder = self.outputs.new_report(name)
            publish(reference.analysis.on(workers), folder, findings)
        return folder

    def _command(self, name: str, *words: object) -> str:
        return command([name, self.study, *words], self.options)

    def _links(
        self,
        made: list[Path],
        step: Step,
        *words: Any,
        findings: Findings | None = None,
        note: str = "",
    ) -> Json:
        values = {"step": step, "own": self.fits.own, "findings": findings, "note": note}
        folder = made[0] if made[0].is_dir() else made[0].parent
        links, line = self.outputs.links(*made), self._command(*words)
        return {"html": html("files", links=links, folder=folder, command=line, **values)}


def _named(reference: Reference, plan: Shown) -> Plan:
    """A plan, or an error that says which one is at fault."""
    try:
        return plan_of(reference.fitted, plan.step.stations)
    except InputError as error:
        raise InputError(f'In "{plan.name}": {error}') from None


def _bias_note(results: StudyResults) -> str:
    """Why the recommended plan's gain on the map is not the report's."""
    bias, unit = results.plans["recommended"].optimism, results.objective.unit
    if gap(bias, unit) == gap(0, unit):
        return ""
    return (
        f"The map shows a gain about {gap(bias, unit)} larger than the report's. The report takes "
        "that off, since a search fits the places that happen to be in this log. Quote the report."
    )
