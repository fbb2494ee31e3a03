"""The report's charts, as plotly's JSON."""

import html
from collections.abc import Mapping, Sequence

from ambusite.reporting.words import plan_name
from ambusite.results.base import Json
from ambusite.results.figures import Figures, FitQuantiles
from ambusite.results.plans import PlanResult, StepRow
from ambusite.results.roster import RosterResult
from ambusite.results.study import FleetStep, ForestResult, MoveStep, StudyResults
from sim.plans.duties import DAY_NAMES
from validation.history.verdict import History
from validation.metrics import STEPS_A_UNIT

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_GREY, _BLUE, _ORANGE = "#6b7280", "#0072b2", "#d55e00"
_OTHERS = (_BLUE, _ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_PERCENTS = list(range(1, 100))


def charts(results: StudyResults, figures: Figures) -> dict[str, Json]:
    """Every chart that the results have figures for, by name."""
    drawn = {
        "distribution": _distribution(results, figures),
        "moves": _moves(results),
        "fleet": _fleet(results),
        "costs": _costs(results),
        "week": _week(results.roster),
        "rivals": _rivals(results),
        "history": _history(results.history),
        "months": _months(results.history),
        "forest": _forest(results.metamodel),
        "swarm": _swarm(results),
        "shifts": _shifts(results.model.on_duty),
        **{f"fit-{n}": _fit(fit) for n, fit in enumerate(figures.fits)},
    }
    return {name: chart for name, chart in drawn.items() if chart}


def _chart(traces: list[Json], x: str, y: str, **layout: Json) -> Json:
    axis = {
        "gridcolor": "#e8eaed",
        "zerolinecolor": "#9aa0a6",
        "tickangle": 0,
        "fixedrange": True,
    }
    return {
        "data": traces,
        "layout": {
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1f2933"},
            "margin": {"l": 56, "r": 16, "t": 10, "b": 44},
            "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "xaxis": axis | {"title": {"text": x, "standoff": 8}} | layout.get("xaxis", {}),
            "yaxis": axis | {"title": {"text": y, "standoff": 8}} | layout.get("yaxis", {}),
        },
    }


def _line(
    name: str, x: Sequence[float], y: Sequence[float], colour: str, dash: str = "solid"
) -> Json:
    # plotly reads some HTML in labels, so names are escaped.
    return {
        "name": html.escape(name, False),
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": colour, "dash": dash},
    }


def _dots(x: Sequence[object], y: Sequence[object], size: int = 8) -> Json:
    return {
        "x": x,
        "y": y,
        "mode": "markers",
        "marker": {"color": _BLUE, "size": size},
        "hoverinfo": "x+y",
    }


def _diagonal(values: Sequence[float]) -> Json:
    ends = [min(values), max(values)]
    return _line("", ends, ends, _GREY, "dot") | {"showlegend": False, "hoverinfo": "skip"}


def _cumulative(traces: list[Json]) -> Json:
    longest = max(trace["x"][96] for trace in traces)
    axes: dict[str, Json] = {
        "xaxis": {"range": [0, 1.05 * longest]},
        "yaxis": {"ticksuffix": "%", "range": [0, 100]},
    }
    return _chart(traces, "Response time (minutes)", "Calls reached", **axes)


def _distribution(results: StudyResults, figures: Figures) -> Json | None:
    traces = [
        _line(
            plan_name(name),
            times,
            _PERCENTS,
            *((_GREY, "dash") if name == "current" else (_OTHERS[(n - 1) % 6],)),
        )
        for n, (name, times) in enumerate(figures.quantiles.items())
        if name == "current" or results.plans[name].differs
    ]
    return _cumulative(traces) if traces else None


def _history(history: History | None) -> Json | None:
    if not history:
        return None
    observed = _line("Observed", history.observed_quantiles, _PERCENTS, _ORANGE)
    return _cumulative(
        [observed, _line("Simulated", history.simulated_quantiles, _PERCENTS, _BLUE, "dash")]
    )


def _months(history: History | None) -> Json | None:
    months = history.by_month if history else ()
    if history is None or len(months) < 3:
        return None
    names, p90 = [month.name for month in months], [month.observed_p90 for month in months]
    bars = {
        "array": [month.observed_p90_ci[1] - month.observed_p90 for month in months],
        "arrayminus": [month.observed_p90 - month.observed_p90_ci[0] for month in months],
        "color": _BLUE,
        "thickness": 1.2,
    }
    model = _line("Model, all months", [0, 0], [history.simulated_p90] * 2, _GREY, "dash")
    traces = [
        _dots(names, p90) | {"name": "Log", "error_y": bars},
        model | {"x": [names[0], names[-1]]},
    ]
    return _chart(traces, "", "90th percentile (min)", xaxis={"type": "category", "nticks": 5})


def _gains(
    results: StudyResults, rows: Sequence[PlanResult | MoveStep]
) -> tuple[list[float], Json, str]:
    """The likely gains over today, their error bars, and the axis title."""
    objective = results.objective
    scale = STEPS_A_UNIT[objective.unit]
    unit = {"minutes": "seconds", "share": "points", "people": "survivors a year"}[objective.unit]
    ranges = [row.objective_change_range or row.objective_change_ci or (0, 0) for row in rows]
    gains = [
        sum(bounds) / 2 * scale * (-1 if objective.lower_is_better else 1) for bounds in ranges
    ]
    bars = [(high - low) / 2 * scale for low, high in ranges]
    return gains, {"array": bars, "color": _BLUE, "thickness": 1.2}, f"Gain over today ({unit})"


def _moves(results: StudyResults) -> Json | None:
    steps = [
        step
        for step in (results.search.moves if results.search else ())
        if step.objective_change is not None
    ]
    steps = list({step.moves: step for step in steps}.values())
    if len(steps) < 2:
        return None
    steps.sort(key=lambda step: step.moves)
    gains, bars, title = _gains(results, steps)
    trace = _dots([step.moves for step in steps], gains) | {
        "mode": "lines+markers",
        "error_y": bars,
    }
    return _chart(
        [trace],
        "Stations moved",
        title,
        xaxis={"dtick": 1 + steps[-1].moves // 20},
        yaxis={"rangemode": "tozero"},
    )


def _level(results: StudyResults) -> tuple[float, str]:
    """What the objective is multiplied by on a chart, and the title of its axis."""
    objective = results.objective
    unit = {"minutes": " (minutes)", "share": " (%)", "people": ""}[objective.unit]
    short = {"minutes": "Response time", "share": "Calls in time", "people": "Survivors a year"}
    return 100 if objective.unit == "share" else 1, short[objective.unit] + unit


def _fleet(results: StudyResults) -> Json | None:
    sizes = [size for size in results.fleet_curve if size.objective is not None]
    if len(sizes) < 2:
        return None
    units, (scale, title) = [size.unit_hours or size.units for size in sizes], _level(results)
    label, axis = "Units", {"dtick": 1 + (units[-1] - units[0]) // 14}
    if results.roster:
        label, axis = "Unit-hours a week", {}
    if not results.target:
        trace = _dots(units, [scale * (size.objective or 0) for size in sizes])
        return _chart([trace | {"mode": "lines+markers"}], label, title, xaxis=axis)
    # Of several standards, the one that the recommended plan meets by the least.
    rows = results.plans["recommended"].targets
    worst = min(range(len(rows)), key=lambda n: rows[n].margin)
    row, own = rows[worst], [size.targets[worst] for size in sizes]
    scale, title = (100, "Calls in time (%)") if row.target else (1, "Mean (minutes)")
    figures = [scale * (one.figure or 0) for one in own]
    low, high = zip(*(one.bounds or (0, 0) for one in own), strict=True)
    bars = {
        "array": [max(scale * end - x, 0) for end, x in zip(high, figures, strict=True)],
        "arrayminus": [max(x - scale * end, 0) for end, x in zip(low, figures, strict=True)],
        "color": _BLUE,
        "thickness": 1.2,
    }
    ends, ceiling = [units[0], units[-1]], results.target.ceiling[worst].figure or 0
    name = html.escape(row.name, False)
    traces = [
        _dots(units, figures) | {"mode": "lines+markers", "name": name, "error_y": bars},
        _line("Target", ends, [scale * (row.target or row.minutes)] * 2, _ORANGE, "dash"),
        _line("With ample units", ends, [scale * ceiling] * 2, _GREY, "dot"),
    ]
    return _chart(traces, label, title, xaxis=axis)


def _costs(results: StudyResults) -> Json | None:
    today, (scale, title) = results.plans["current"], _level(results)
    steps = results.recommendation.steps if results.recommendation else ()

    def trace(name: str, rows: Mapping[str, PlanResult | StepRow | FleetStep]) -> Json:
        known = {k: r for k, r in rows.items() if None not in (r.extra_cost, r.objective)}
        costs = [row.extra_cost for row in known.values()]
        dots = _dots(costs, [scale * (row.objective or 0) for row in known.values()])
        labels = [html.escape(label, False) for label in known]
        return dots | {
            "name": name,
            "text": labels,
            "textposition": "top right",
            "cliponaxis": False,
        }

    numbered = {str(number): step for number, step in enumerate(steps, 1)}
    proposals = {name: results.plans[name] for name in results.proposals}
    sizes = {
        f"{size.unit_hours or size.units:g} {'unit-hours' if size.unit_hours else 'units'}": size
        for size in results.fleet_curve
    }
    traces = [
        trace("Steps" if steps else "Plans", {"Today": today, **numbered, **proposals})
        | {"mode": "markers+text" + "+lines" * bool(steps)},
        trace("Other fleets", sizes) | {"marker": {"color": _GREY, "size": 7}, "hoverinfo": "text"},
    ]
    traces = [found for found in traces if found["x"]]
    if len({cost for found in traces for cost in found["x"]}) < 2:
        return None
    currency = f" ({html.escape(results.currency, False)})" if results.currency else ""
    return _chart(traces, f"Extra cost a year{currency}", title)


def _rivals(results: StudyResults) -> Json | None:
    plans = {
        name: plan
        for name, plan in results.plans.items()
        if name != "current" and plan.objective_change is not None
    }
    asks_posting = results.command == "run" and results.posting and not results.posting.in_log
    if len(plans) < 2 or asks_posting:  # The section on posting has those plans.
        return None
    gains, bars, title = _gains(results, list(plans.values()))
    trace = _dots(gains, [html.escape(plan_name(name), False) for name in plans], 10) | {
        "error_x": bars
    }
    return _chart(
        [trace],
        title,
        "",
        xaxis={"rangemode": "tozero"},
        yaxis={"autorange": "reversed", "type": "category", "automargin": True},
    )


def _shifts(on_duty: Mapping[str, Sequence[int]]) -> Json | None:
    traces = [
        _line(name, list(range(len(units))), units, _OTHERS[n])
        for n, (name, units) in enumerate(on_duty.items())
    ]
    for trace in traces:
        trace["line"]["shape"] = "hv"
    return _through_the_week(traces) if traces else None


def _week(roster: RosterResult | None) -> Json | None:
    if not roster:
        return None

    def steps(name: str, values: Sequence[float], colour: str, dash: str = "solid") -> Json:
        trace = _line(name, list(range(len(values) + 1)), [*values, values[-1]], colour, dash)
        return trace | {"line": trace["line"] | {"shape": "hv"}}

    work = [
        ("Busy on calls", roster.calls, _ORANGE),
        ("Busy on background work", roster.background, _OTHERS[4]),
    ]
    traces = [
        steps(*kind) | {"stackgroup": "work", "mode": "none", "fillcolor": f"{kind[2]}99"}
        for kind in work
        if any(kind[1])
    ]
    traces.append(steps("On duty today", roster.today.on_duty, _GREY, "dot"))
    traces += [steps("On duty, new roster", roster.recommended.on_duty, _BLUE)] * bool(
        roster.changed
    )
    return _through_the_week(traces)


def _through_the_week(traces: list[Json]) -> Json:
    days = {"tickvals": list(range(0, 168, 24)), "ticktext": DAY_NAMES}
    return _chart(traces, "", "Units", xaxis=days, yaxis={"rangemode": "tozero"})


def _fit(fit: FitQuantiles) -> Json:
    traces = [_diagonal(fit.observed + fit.gamma), _dots(fit.gamma, fit.observed, 6)]
    return _chart(traces, "Gamma fit (min)", "Observed (min)", xaxis={"nticks": 4})


def _forest(metamodel: ForestResult | None) -> Json | None:
    if not metamodel:
        return None
    dots = _dots(metamodel.simulated, metamodel.predicted, 4) | {"opacity": 0.6}
    return _chart(
        [_diagonal(metamodel.simulated), dots], "Simulated score", "The forest's prediction"
    )


def _swarm(results: StudyResults) -> Json | None:
    traces = [
        _line(
            f"Round {n + 1}",
            list(range(len(round_.convergence))),
            round_.convergence,
            _OTHERS[n % 6],
        )
        for n, round_ in enumerate(results.search.rounds if results.search else ())
    ]
    return _chart(traces, "Iteration", "A swarm's best prediction") if traces else None
