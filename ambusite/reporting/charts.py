"""The report's charts, as plotly's JSON."""

import html
from collections.abc import Mapping, Sequence

from ambusite.reporting.words import plan_name
from ambusite.results.base import Json
from ambusite.results.figures import Figures, FitQuantiles
from ambusite.results.plans import PlanResult
from ambusite.results.study import ForestResult, MoveStep, StudyResults
from validation.history.verdict import History

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_GREY, _BLUE, _ORANGE = "#6b7280", "#0072b2", "#d55e00"
_OTHERS = (_BLUE, _ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_PERCENTS = list(range(1, 100))


def charts(results: StudyResults, figures: Figures) -> dict[str, Json]:
    """Every chart that the results have figures for, by name."""
    drawn = {
        "distribution": _distribution(results, figures),
        "moves": _moves(results),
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
        if name == "current" or results.plans[name].changes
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
    scale, unit = {
        "minutes": (60, "seconds"),
        "share": (100, "points"),
        "people": (1, "survivors a year"),
    }[objective.unit]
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
        xaxis={"dtick": 1 + len(steps) // 14},
        yaxis={"rangemode": "tozero"},
    )


def _rivals(results: StudyResults) -> Json | None:
    plans = {
        name: plan
        for name, plan in results.plans.items()
        if name != "current" and plan.objective_change is not None
    }
    if len(plans) < 2:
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
    days = {
        "tickvals": list(range(0, 168, 24)),
        "ticktext": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
    }
    return (
        _chart(traces, "", "Units", xaxis=days, yaxis={"rangemode": "tozero"}) if traces else None
    )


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
