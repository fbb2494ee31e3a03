"""The figures that a reader is given: those of the results, without their selection bias.

Stored figures are as they were simulated, and each range is centred on the likely change.
"""

from typing import TypeVar

from ambusite.results.base import Record
from ambusite.results.plans import PlanResult, TargetRow
from ambusite.results.study import StudyResults

Row = TypeVar("Row", bound=Record)

_FIGURES = {"p90": "", "objective": "objective_", "survivors": "survivors_"}


def likely_results(results: StudyResults) -> StudyResults:
    """The results with every figure of every plan at its likely value."""
    today = results.plans["current"].objective

    def step(row: Row) -> Row:
        cells = dict(row)
        new: dict[str, object] = (
            {"targets": _targets(cells["targets"])} if "targets" in cells else {}
        )
        if today is not None and (bounds := cells["objective_change_range"]):
            new |= {"objective": today + sum(bounds) / 2, "objective_change": sum(bounds) / 2}
        return row.model_copy(update={key: new[key] for key in new.keys() & cells.keys()})

    def plans(named: dict[str, PlanResult]) -> dict[str, PlanResult]:
        return {name: _plan(plan) for name, plan in named.items()}

    update: dict[str, object] = {
        "plans": plans(results.plans),
        "without_posting": plans(results.without_posting),
        "fleet_curve": tuple(map(step, results.fleet_curve)),
        "scenarios": tuple(
            s.model_copy(update={"plans": plans(s.plans), "effect": s.effect and _plan(s.effect)})
            for s in results.scenarios
        ),
    }
    if advice := results.recommendation:
        update["recommendation"] = advice.model_copy(update={"steps": (*map(step, advice.steps),)})
    if search := results.search:
        update["search"] = search.model_copy(update={"moves": (*map(step, search.moves),)})
    if target := results.target:
        update["target"] = target.model_copy(update={"ceiling": _targets(target.ceiling)})
    return results.model_copy(update=update)


def _plan(plan: PlanResult) -> PlanResult:
    groups = {
        kind: tuple(_centred(row, {"p90": "", "mean": "mean_"}) for row in rows)
        for kind, rows in plan.groups.items()
    }
    update = {name: getattr(plan, name) + bias for name, bias in plan.bias_of_means.items()} | {
        "bias_of_means": {},
        "groups": groups,
        "standards": tuple(_centred(row, {row.key: ""}) for row in plan.standards),
        "targets": _targets(plan.targets),
    }
    return _centred(plan, _FIGURES).model_copy(update=update)


def _targets(rows: tuple[TargetRow, ...]) -> tuple[TargetRow, ...]:
    return tuple(
        row.model_copy(update={row.key: row.figure and row.figure + row.bias, "bias": 0.0})
        for row in rows
    )


def _centred(row: Row, prefixes: dict[str, str]) -> Row:
    """A row in which each named figure has moved with its change, to the middle of the range."""
    cells, update = dict(row), dict[str, float]()
    for name, prefix in prefixes.items():
        if bounds := cells[f"{prefix}change_range"]:
            shift = sum(bounds) / 2 - cells[f"{prefix}change"]
            update |= {key: cells[key] + shift for key in (name, f"{prefix}change")}
    return row.model_copy(update=update)
