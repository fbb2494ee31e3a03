"""Each quantity is the same in the report, the workbook and the terminal, in the study's unit."""

import html
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import ambusite
from ambusite.cli.main import app
from tests.ambusite.test_advice import text_of
from tests.support import copy_study

QUESTION = """
[limits]
sites = 60
[search]
samples = 50
[report]
distance = "miles"
[plan]
add_units = 1
move = 2
[costs]
currency = "$"
unit_hour = 100
move = 20000
"""
CLOCK = r"[+\u2212]?\d+:\d\d(?:\.\d)?"
SPOKEN = r"(?:\d+ min )?[\d.]+ s"


def seconds(text):
    """A time as it is written, like "-1:05" or "1 min 5 s"."""
    *minutes, rest = map(float, re.findall(r"[\d.]+", text))
    return (60 * sum(minutes) + rest) * (-1 if text.startswith("\u2212") else 1)


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    """What a run's report and terminal say, and its workbook's sheets."""
    out = tmp_path_factory.mktemp("agree")
    study = copy_study(out / "inputs", QUESTION)
    given = ["run", str(study), "--out", str(out), "--effort", "quick"]
    terminal = CliRunner().invoke(app, given, env={"COLUMNS": "200"}).output
    sheets = pd.read_excel(out / "tables.xlsx", None, index_col=0, engine="calamine")
    return out, text_of(out), " ".join(terminal.split()), sheets


def found(pattern, *texts):
    """The times in a pattern's groups, wherever it is found. It must be found in every text."""
    matches = [re.findall(pattern, text) for text in texts]
    assert all(matches), pattern
    return [[*map(seconds, groups)] for own in matches for groups in own]


@pytest.mark.slow
def test_the_levels_the_gain_and_its_range_are_the_same_everywhere(said):
    out, page, terminal, sheets = said
    today, plan = (
        60 * sheets["Plans"].loc[name].filter(like="p90") for name in ("Today", "Recommended")
    )
    old, new, change = today["p90"], plan["p90"], plan["p90_change"]
    low, high = plan["p90_change_low"], plan["p90_change_high"]
    summary = " ".join(" ".join(sheets["Summary"]["text"]).split())
    ranged = f"({CLOCK}) ({CLOCK}) to ({CLOCK})"
    sentence = (
        rf"now ({SPOKEN}), is likely to fall by ({SPOKEN}) \(95% range: ({SPOKEN}) to ({SPOKEN})"
    )
    tiles = f"Today ({CLOCK}) Recommended ({CLOCK}) Likely change ({CLOCK}) range "
    mean = 60 * sheets["Plans"].loc["Recommended", "mean"]
    expected = [
        (found(sentence, page, terminal, summary), [old, -change, -high, -low]),
        (found(f"{tiles}({CLOCK}) to ({CLOCK})", page), [old, new, change, low, high]),
        (found(f"recommended ({CLOCK}) {ranged}", terminal), [new, change, low, high]),
        (found(f"Recommended {ranged}", page), [change, low, high]),
        (found(f"90th percentile ({CLOCK}) ({CLOCK}) Median", page), [old, new]),
        (found(f"Recommended Simulation ({CLOCK}) ({CLOCK})", page), [new, mean]),
    ]
    for rows, wanted in expected:
        assert rows == [pytest.approx(wanted, abs=0.501)] * len(rows)
    assert new - old == pytest.approx(change) and change == pytest.approx((low + high) / 2)
    # The search flattered the plan, and no reader is given that figure.
    assert 60 * ambusite.read_results(out)["plans"]["recommended"]["change"] < change - 1


def test_the_steps_and_the_other_ways_agree_too(said):
    out, page, terminal, sheets = said
    raw = html.unescape((out / "report.html").read_text(encoding="utf-8"))
    so_far = [*map(seconds, re.findall(f'class="so-far">({CLOCK})<', raw))]
    steps, plans = sheets["Steps"], sheets["Plans"]
    wanted = 60 * (steps["objective_so_far"] - plans.loc["Today", "objective"]).to_numpy()
    assert len(so_far) > 1 and so_far == pytest.approx(wanted, abs=0.501)
    assert wanted[-1] == pytest.approx(60 * plans.loc["Recommended", "objective_change"])
    for first, share in re.findall(
        r"The first (\d?) ?of the \d steps brings? (\d+)%", page + terminal
    ):
        assert int(share) == round(100 * min(wanted[int(first or 1) - 1] / wanted[-1], 1))
    for sentence in steps["change"]:
        assert " ".join(sentence.split()) in page and " ".join(sentence.split()) in terminal

    ways = sheets["Other ways"].drop("Recommended")
    for label, row in ways.iterrows():
        label, note = (re.escape(" ".join(str(x).split())) for x in (label, row["note"]))
        written = [
            re.search(f"{label}(?: {note}|:)? ({CLOCK})", text)[1] for text in (page, terminal)
        ]
        assert [*map(seconds, written)] == pytest.approx(
            [60 * row["objective_change"]] * 2, abs=0.501
        )
    assert len(ways) >= 3

    cost = f"${round(plans.loc['Recommended', 'extra_cost'], -3):,.0f}"
    busy = f"{sheets['Workload'].loc['Recommended', 'utilisation']:.1%}"
    for text in (page, terminal):
        assert f"costs {cost} a year more" in text and f"are busy for {busy}" in text


def test_a_study_in_miles_has_no_kilometres(said):
    out, page, terminal, sheets = said
    cells = " ".join(sheet.reset_index().to_csv() for sheet in sheets.values())
    others = [
        CliRunner().invoke(app, [command, str(out / "inputs" / "study.toml")]).output
        for command in ("simulate", "calibrate")
    ]
    for text in (page, terminal, cells, *others):
        assert text and not re.search(r"(?<![a-z])km(?![a-z])|kilomet", text)
    moves = [c["km"] for c in ambusite.read_results(out)["recommendation"]["changes"] if "km" in c]
    miles = sheets["Changes"].loc["Recommended", "miles"].dropna()
    assert moves and list(1.609344 * miles) == pytest.approx(moves)
