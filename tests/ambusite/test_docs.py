import importlib.metadata
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
import shapely

import ambusite
from ambusite.cli.main import app
from ambusite.study.loading import study_keys
from tests.ambusite.test_road_rules import layer
from tests.ambusite.test_zones import write_layer
from tests.logs import make_log, write_study
from tests.support import ROOT, ambusite_cli, copy_study, edit
from tests.towns import at

PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
}
PYTHON = "".join(PAGES[f"{name}.md"] for name in ("python", "extending", "experiments"))


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_and_the_readme_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = []
    for page in ("tutorial.md", "README.md"):
        for language, code in blocks(page):
            if language == "toml":
                with Path("mine.toml").open("a", encoding="utf-8") as study:
                    study.write(code)
            elif language == "console":
                for line in code.splitlines():
                    arguments = shlex.split(line, comments=True)[2:]
                    if (
                        page == "README.md"
                    ):  # Its reader has an export; ours is the demo's first months.
                        arguments += ["--effort", "quick"] * (arguments[0] == "run")
                        bring_an_export()
                    done = ambusite_cli(*arguments)
                    assert done.returncode == 0, done.stderr
                    ran.append(arguments[0])
                    if arguments[0] == "demo":  # To keep the rest short, it has three months.
                        shorten_the_log(Path("county/inputs/calls.csv"), 10_000)
                    if arguments[0] == "init":
                        coarsen(Path("study.toml" if page == "README.md" else "mine.toml"))
    assert ran == [
        "demo",
        "init",
        "calibrate",
        "run",
        "validate",
        "report",
        "init",
        "calibrate",
        "run",
    ]
    advice = ambusite.read_results("mine")["recommendation"]
    assert not advice["stay"] and 1 <= len(advice["steps"]) <= 2
    assert "miles" in Path("proposal/report.html").read_text(encoding="utf-8")


def commission(folder, page, mark):
    """Run the manual's example that has a `mark`, on a town with a river and transfers."""
    log = make_log(np.random.default_rng(0), 600)
    log["Call Type"] = np.where(log.index % 3, "Emergency", "Transfer")
    write_study(folder, log)
    grid = [[(x, y) for x in range(-7, 8)] for y in (-4, 0, 4)]
    grid += [[(x, y) for y in (-4, 0, 4)] for x in range(-7, 8) if x]
    (folder / "roads.json").write_text(layer(*((line, {}) for line in grid)))
    write_layer(folder / "bridge.geojson", [("", shapely.LineString([(0, -1), (0, 1)]))])
    write_layer(folder / "city.geojson", [("City", shapely.box(-5, -2, 5, 2))])
    edit(folder / "city.geojson", "ZCTA", "name")
    at([(-6, 3), (6, -3), (0, 0)], name=["A", "B", "C"]).to_csv(folder / "fire-stations.csv")
    (example,) = (code for _, code in blocks(page) if mark in code)
    with (folder / "study.toml").open("a", encoding="utf-8") as study:
        study.write(f'\n[roads]\nfile = "roads.json"\n[limits]\nsites = 30\n{example}')
    return ambusite.run(folder / "study.toml", out=folder / "out", effort="quick", jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "mark", "answers"),
    [
        ("rosters.md", "[roster]", lambda r: r["roster"]["recommended"]["unit_hours"] <= 4 * 168),
        (
            "operations.md",
            '"basic"',
            lambda r: r["plans"]["recommended"]["queues"][-1]["utilisation"] > 0,
        ),
        (
            "operations.md",
            "fire-stations",
            lambda r: r["plans"]["recommended"]["groups"]["clock"][0]["change"] < 0,
        ),
        ("questions.md", "closed_roads", lambda r: r["scenarios"][1]["effect"]["change"] > 0),
        ("questions.md", "[[standards]]", lambda r: len(r["plans"]["recommended"]["targets"]) == 2),
    ],
    ids=["a roster", "a basic unit", "first responders", "a bridge", "two standards"],
)
def test_each_commission_in_the_manual_runs_as_written(tmp_path, page, mark, answers):
    assert answers(commission(tmp_path, page, mark))


def run_page(page, folder, monkeypatch):
    """Run a page's Python as one script, on a small study, and give the names that it made."""
    monkeypatch.chdir(folder)
    copy_study(folder, "[limits]\nsites = 30\ndemand_points = 100\n[plan]\nmove = 1").rename(
        "mine.toml"
    )
    names = {}
    for _, code in blocks(page):
        exec(code, names)
    return names


@pytest.mark.slow
def test_the_python_guide_runs_as_written(tmp_path, monkeypatch):
    names = run_page("python.md", tmp_path, monkeypatch)
    assert repr(names["north"]).endswith("1 moved>") and names["plans"]["plan"].nunique() == 500
    assert names["best"].x == pytest.approx(3, abs=0.01)


@pytest.mark.slow
def test_the_examples_of_extension_run_as_written_and_find_better_plans(tmp_path, monkeypatch):
    names = run_page("extending.md", tmp_path, monkeypatch)
    assert len(blocks("extending.md")[0][1].splitlines()) <= 30
    assert (
        names["changes"].loc["searched", "change_ci_high"]
        < names["changes"].loc["ours", "change"]
        < 0
    )
    assert names["tail"]["objective_change_ci_high"][0] < 0 and names["linear"].r2 > 0.9
    assert names["spared"]["change"][0] != 0 and names["broken"]["change"][0] > 0


@pytest.mark.slow
def test_the_manual_goes_from_a_fit_to_an_experiment_its_plots_and_a_search(tmp_path, monkeypatch):
    names = run_page("experiments.md", tmp_path, monkeypatch)
    assert names["model"].r2_ > 0.9 and names["indices"]["total"].idxmax() == "speed"
    speed = names["curves"].query("factor == 'speed'")["p90"]
    assert speed.is_monotonic_decreasing and names["front"]["p90"].is_monotonic_decreasing
    assert all("plotly" in Path(f"{name}.html").read_text("utf-8") for name in ("indices", "front"))
    assert names["change"]["change_ci_high"][0] < 0


def coarsen(study):
    """Fewer sites and demand points, to keep the test short. [plan] stays the last table."""
    edit(
        study,
        "[plan]",
        "[limits]\nsites = 80\ndemand_points = 200\n\n[search]\nsamples = 250\n\n[plan]",
    )


def shorten_the_log(path, lines):
    path.write_text("\n".join(Path("county/inputs/calls.csv").read_text().splitlines()[:lines]))


def bring_an_export():
    shorten_the_log(Path("calls.csv"), 400)
    Path("stations.csv").write_text(Path("county/inputs/stations.csv").read_text())


def test_every_study_key_is_in_the_reference_under_its_table():
    sections = {}
    for section in PAGES["study-file.md"].split("\n## ")[1:]:
        heading, body = section.split("\n", 1)
        keys = {
            key
            for row in re.findall(r"^\| (.*?) \|", body, re.MULTILINE)
            for key in re.findall(r"`(\w+)`", row)
        }
        sections |= dict.fromkeys(re.findall(r"\[([\w.]+)\]", heading) or [""], keys)
    documented = {
        (*filter(None, table.split(".")), key) for table, keys in sections.items() for key in keys
    }
    assert documented | {tuple(table.split(".")) for table in sections if table} == set(
        study_keys()
    )


@pytest.mark.parametrize(
    "page",
    [
        "study-file.md",
        "operations.md",
        "campaigns.md",
        "simulation.md",
        "questions.md",
        "posting.md",
        "rosters.md",
    ],
)
def test_the_manuals_study_files_use_real_keys(page):
    def paths(value, path=()):
        for key, inner in (
            value.items()
            if isinstance(value, dict)
            and not {"where", "handling", "scene", "districts"} & set(path[-1:])
            else ()
        ):
            yield (*path, key)
            for item in inner if isinstance(inner, list) else [inner]:
                yield from paths(item, (*path, key))

    used = {
        path
        for language, code in blocks(page)
        if language == "toml"
        for path in paths(tomllib.loads(code))
    }
    assert used and used <= set(study_keys())


def test_every_public_name_and_command_is_in_the_manual():
    for name in ambusite.__all__:
        assert getattr(ambusite, name).__doc__ and re.search(rf"`{name}[(`]", PYTHON)
    for command in app.registered_commands:
        assert f"`ambusite {command.name or command.callback.__name__}" in PAGES["commands.md"]


def test_links_lead_to_pages_and_headings():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            path = (ROOT if page == "README.md" else ROOT / "docs") / target
            headings = re.findall(r"^#+ (.*)", PAGES.get(path.name, ""), re.MULTILINE)
            assert path.exists(), (page, target)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_every_public_parameter_is_documented_and_each_signature_is_short():
    public = [getattr(ambusite, name) for name in ambusite.__all__]
    text = PYTHON
    methods = [
        method
        for kind in (ambusite.Service, ambusite.Search, ambusite.Metamodel, ambusite.Plan)
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if re.search(rf"`\w+\.{name}\(", text)
    ]
    assert len(methods) >= 10
    for function in (*filter(inspect.isfunction, public), *methods, ambusite.Search):
        signature = inspect.signature(function)
        assert len(str(signature)) < 400 and "collections.abc.Callable" not in str(signature)
        for name in signature.parameters.keys() - {"self"}:
            assert f"    {name}: " in inspect.getdoc(function), (function, name)


def test_results_and_the_package_give_one_version(finished):
    assert ambusite.read_results(finished[1])["version"] == ambusite.__version__
    assert ambusite.__version__ == importlib.metadata.version("ambusite") != "0.1.0"
