"""Changing study files and carrying plans over, without a browser."""

import copy
import json
import shlex
import subprocess
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ambusite.app.rebasing import Basis, rebased
from ambusite.app.set_up.fields import FIELDS, read_typed
from ambusite.app.wording import command
from ambusite.app.working import Options
from ambusite.stages.effort import EFFORTS
from ambusite.storage.drafts import DraftStation, DraftStore, DraftUnit, KeptPlan, Step
from ambusite.storage.study_drafts import ConflictError, StudyDraft, put
from ambusite.study.loading import study_keys
from ambusite.study.rewriting import rewritten
from tests.support import ROOT, edit

TEXT = """# For the council.
format = 1
stations.file = "stations #1.csv"  # As of May.
model = { ignore = "all" }

[calls]
file = "calls.csv"
keep = { "Call Type" = ["Medical*"] }  # No fires.

# The question.
[plan]
move = 2  # Two at most.

[[scenarios]]
name = "A"  # The first.

[calls.columns]
on_scene = "Arrived"

[[scenarios]]
# The second.
name = "B"
"""
COMMENTS = ("For the council", "As of May", "No fires", "The question", "Two at most", "The second")
KEYS = [
    ("plan", "move"), ("plan",), ("costs", "budget"), ("stations", "crs"), ("model", "scene"),
    ("calls", "keep", "Unit.Type"), ("calls", "keep"), ("calls", "columns", "lat"), ("name",),
    ("scenarios", 0), ("scenarios", 0, "closed_roads", "file"), ("standards", 0),
]  # fmt: skip
VALUES = st.one_of(st.none(), st.integers(0, 9), st.text(max_size=4), st.just({"name": "C"}))
STANDARD = Options(EFFORTS["standard"], 0, 1)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(KEYS), VALUES), max_size=5))
def test_a_rewritten_file_has_the_new_settings_and_all_its_comments(edits):
    wanted = tomllib.loads(TEXT)
    for key, value in edits:
        put(wanted, key, copy.deepcopy(value))
    text = rewritten(TEXT, wanted)
    assert tomllib.loads(text) == wanted
    assert all(text.count(f"# {comment}.") == 1 for comment in COMMENTS)


def test_one_change_touches_one_line():
    wanted = tomllib.loads(text := TEXT[: TEXT.index("[calls.columns]")].strip() + "\n")
    wanted["plan"]["move"] = 3
    assert rewritten(text, wanted) == text.replace("move = 2", "move = 3")


def test_each_field_is_a_key_of_the_study_file():
    keys = {tuple(part for part in name.split(".") if part != "*") for name in FIELDS}
    assert {key for key in keys if "rows" not in key} <= set(study_keys())


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("plan.move", " 2 ", 2),
        ("plan.standard", "8:59", "8:59"),
        ("plan.standard", "8,5", 8.5),
        ("costs.budget", "$1,200,000", 1_200_000),
        ("costs.budget", "250.000", "250.000"),
        ("target.share", "87.5%", 0.875),
        ("plan.standard", "20%", "20%"),
        ("roster.shift_hours", "8, 12", [8, 12]),
        ("calls.crs", "102697", "ESRI:102697"),
    ],
)
def test_what_is_typed_is_read_or_else_kept_to_be_refused(key, text, value):
    assert read_typed(key.split("."), text) == value


def test_a_draft_merges_other_tabs_and_the_file_and_refuses_a_clash(tmp_path):
    (study := tmp_path / "study.toml").write_text(TEXT)
    draft = StudyDraft(study, tmp_path / "draft.json")
    draft.follow_file()
    seen = draft.latest.number
    draft.edit(seen, lambda own: put(own, ["scenarios", 0], None))
    draft.edit(seen, lambda own: put(own, ["plan", "move"], 3))
    with pytest.raises(ConflictError):
        draft.edit(seen, lambda own: put(own, ["scenarios", 1, "growth"], 2))
    edit(study, "move = 2", "move = 4\nadd = 1")
    again = StudyDraft(study, tmp_path / "draft.json")
    assert again.follow_file() == [("plan", "move")]
    assert again.latest.settings["plan"] == {"move": 3, "add": 1}
    assert again.latest.settings["scenarios"] == [{"name": "B"}]


def test_a_set_up_that_the_first_app_left_unfinished_goes_on(tmp_path):
    (tmp_path / "inputs/calls").mkdir(parents=True)
    (tmp_path / "inputs/calls/log.csv").touch()
    answers = {"format": 1, "crs": "", "keep": {"column": "Type", "values": ["A"]}}
    answers |= {
        "stations": [{"name": "N", "lat": 1.5, "lon": 2, "units": 1}],
        "question": {"move": 1},
    }
    (tmp_path / "set-up.json").write_text(json.dumps(answers))
    assert StudyDraft(tmp_path / "study.toml", tmp_path / "draft.json").latest.settings == {
        "format": 1,
        "calls": {"file": "inputs/calls/log.csv", "keep": {"Type": ["A"]}},
        "stations": {"rows": [{"name": "N", "lat": "1.5", "lon": "2", "units": "1"}]},
        "plan": {"move": 1},
    }


def station(name, lat, *vehicles):
    units = tuple(DraftUnit(vehicle=vehicle, hours="all") for vehicle in vehicles)
    return DraftStation(name=name, lat=lat, lon=8, units=units)


def test_a_plan_keeps_just_its_own_changes_when_the_study_changes():
    then = station("A", 50, 0), station("B", 51, 0), station("C", 52, 0)
    now = station("B", 50, 1, 1), station("A", 51, 1), station("New", 54, 0)
    changed = station("A", 50.5, 0), station("C", 52, 0, 0), station("New", 53, 0, 1)
    step = Step(stations=changed, scenario="Gone", posting=None)
    plan = KeptPlan(
        id=None, name="", revision=0, steps=(step,), at=0, today=then, vehicles=("x", "y")
    )
    own = Step(stations=(), scenario=None, posting=None)
    found, lost = rebased(plan, Basis(now, ("y", "x"), (), (None,), own))
    assert found.step.stations == (station("B", 50.5, 1, 1), station("New (planned)", 53, 1, 0))
    assert found.step.scenario is None and len(lost) == 4
    assert rebased(plan, Basis(then, ("x", "y"), ("Gone",), (None,), own)) == (plan, [])


def test_a_plan_of_the_first_format_is_dated_by_the_stations_that_it_next_meets(tmp_path):
    for path in (ROOT / "tests/data/kept-plans-1").glob("*.json"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (old,), today = DraftStore(tmp_path, ()).all(), (station("A", 50, 0),)
    DraftStore(tmp_path, ()).date(today, ())
    (new,) = DraftStore(tmp_path, ()).all()
    assert (new.steps, new.at, new.name, new.today) == (old.steps, old.at, old.name, today)


@given(st.lists(st.text(min_size=1).filter(lambda text: "\0" not in text), max_size=3))
def test_a_command_is_quoted_for_a_posix_shell(words):
    assert shlex.split(command(words, STANDARD, windows=False)) == ["ambusite", *words]


def test_a_command_is_quoted_for_windows():
    words = ["validate", r"C:\My studies\study.toml", r"C:\plans\a.csv"]
    assert command(words, STANDARD, windows=True) == subprocess.list2cmdline(["ambusite", *words])
    assert command(["run", r"C:\R&D\(2),a.csv", "D:\\a b\\"], STANDARD, windows=True) == (
        r'ambusite run "C:\R&D\(2),a.csv" "D:\a b\."'
    )
    assert command(["run", r"C:\$5 it's 50%.csv"], STANDARD, windows=True) == (
        r"ambusite run 'C:\$5 it''s 50%.csv'  # in PowerShell"
    )
