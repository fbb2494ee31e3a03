"""The map's layers, as shapes in kilometres with north up, for the page's SVG."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ambusite.amounts import clock
from ambusite.results.figures import Cells, ChangeEnds, Day, DayLeg
from ambusite.results.plans import PlanResult, StepRow
from sim.model.calendar import WEEKDAYS

# ColorBrewer's schemes (Cynthia Brewer), which are safe for colour-blind readers.
_DEMAND = ("#edf8fb", "#bfd3e6", "#9ebcda", "#8c96c6", "#8856a7", "#810f7c")
_TIME = ("#ffffd4", "#fee391", "#fec44f", "#fe9929", "#d95f0e", "#993404")
DRIVES = ("#74c476", "#a1d99b", "#c7e9c0", "#edf8e9")
CHANGE = ("#2166ac", "#67a9cf", "#d1e5f0", "#f0f0ee", "#fee0b6", "#f1a340", "#b35806")


@dataclass(frozen=True)
class Shading:
    """A map shading. `plan` is None if all plans share it; a cell is (x, y, colour, text)."""

    key: str
    plan: str | None
    title: str
    cells: list[tuple[float, float, str, str]]
    legend: list[tuple[str, str]]


def layers(cells: Cells, logged: bool, one_scale: bool = False) -> list[Shading]:
    """The map's shadings: the calls, each plan's response times, and their changes. With
    `one_scale`, large changes get no coarser legend."""

    def layer(
        key: str,
        plan: str | None,
        title: str,
        values: Sequence[float],
        *,
        edges: Sequence[float],
        colours: Sequence[str],
        text: Callable[[float], str],
    ) -> Shading:
        colours = [
            colours[round(n * (len(colours) - 1) / max(len(edges), 1))]
            for n in range(len(edges) + 1)
        ]
        labels = [f"{text(low)} to {text(high)}" for low, high in itertools.pairwise(edges)]
        labels = [f"under {text(edges[0])}", *labels, f"over {text(edges[-1])}"]
        shapes = [
            (
                round(x, 3),
                round(-y - cells.km, 3),
                colours[np.digitize(value, edges)],
                text(value),
            )
            for (x, y), value in zip(cells.corners, values, strict=True)
            if math.isfinite(value)
        ]
        return Shading(key, plan, title, shapes, list(zip(colours, labels, strict=True)))

    if not cells.calls:
        return []
    edges = sorted(
        {float(f"{x:.1g}") for x in np.geomspace(5, max(np.quantile(cells.calls, 0.97), 10), 6)[1:]}
    )
    title = "Calls in the log, by cell" if logged else "Calls a year, by cell"
    found = [
        layer(
            "demand",
            None,
            title,
            cells.calls,
            edges=edges,
            colours=_DEMAND,
            text=lambda calls: f"{calls:,.0f}",
        )
    ]
    times = {name: np.array(values, float) for name, values in cells.p90.items()}
    if not times:
        return found
    low, high = np.nanquantile(next(iter(times.values())), [0.1, 0.92])
    step = next((s for s in (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 10) if 4 * s >= high - low), 20)
    edges = (step * (np.ceil(low / step) + np.arange(5))).tolist()
    for name, values in times.items():
        title = "90th-percentile response time (min:s)"
        today = name == "current"
        found.append(
            layer(
                "before" if today else "after",
                None if today else name,
                title,
                values.tolist(),
                edges=edges,
                colours=_TIME,
                text=clock,
            )
        )
        if not today and "current" in times:
            change = np.nan_to_num(np.array(cells.changes(name), float))
            unit = 1.0 if not one_scale and np.nanquantile(np.abs(change), 0.9) > 2 else 1 / 3
            steps = [unit * x for x in (-3, -1, -0.25, 0.25, 1, 3)]
            title = "Change in the 90th percentile (min:s); blue is faster"
            title += ", and noise counts as none" if name in cells.noise else ""
            found.append(
                layer(
                    "change",
                    name,
                    title,
                    change.tolist(),
                    edges=steps,
                    colours=CHANGE,
                    text=lambda x: clock(x, True),
                )
            )
    return found


def week(
    by_hour: Sequence[Sequence[float | None]],
) -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """For each weekday, each hour's figure with its colour and that of its ink."""
    calls = np.array(by_hour, float)
    shade = np.nan_to_num(calls / np.nanmax(calls) * (len(_DEMAND) - 0.01)).astype(int)
    spelling = "{:.0f}" if np.nanmax(calls) >= 10 else "{:.1f}"
    for day, row, shades in zip(WEEKDAYS, calls, shade, strict=True):
        texts = ["" if np.isnan(x) else spelling.format(x) for x in row]
        yield (
            day[:3],
            [
                (text, _DEMAND[n], "#fff" if n > 3 else "#111")
                for text, n in zip(texts, shades, strict=True)
            ],
        )


def road_path(lines: list[list[int]]) -> str:
    """Roads as an SVG path in metres, each point relative to the last to keep the page small."""
    parts = []
    for line in lines:
        steps = np.diff(np.reshape(line, (-1, 2)), axis=0).ravel()
        parts.append(f"M{line[0]} {line[1]}l{' '.join(map(str, steps))}")
    return "".join(parts)


def arrow_degrees(ends: ChangeEnds) -> float:
    """The angle by which a move's arrowhead is turned."""
    (x, y), (to_x, to_y) = ends.origin or (0, 0), ends.to or (0, 0)
    return round(math.degrees(math.atan2(y - to_y, to_x - x)), 1)


def pin_labels(plan: PlanResult, steps: Sequence[StepRow]) -> list[str]:
    """For each of a plan's changes, its numbers in the report's list of steps or of changes."""
    labels = []
    for position, change in enumerate(plan.changes, 1):
        own = [
            n
            for n, step in enumerate(steps, 1)
            if change.station in {c.station for c in step.changes}
        ]
        labels.append(",".join(map(str, own or [position])))
    return labels


def with_legs(day: Day) -> Day:
    """The day with its legs. One that was stored without them gets straight lines."""
    if day.legs:
        return day
    legs = []
    for call in sorted(day.calls, key=lambda call: call.assigned):
        home, end = day.homes[call.unit], call.hospital or call.at
        carried = call.left_scene or call.on_scene, call.at_hospital or call.on_scene
        for kind, times, ends in (
            ("driving", (call.enroute, call.on_scene), (home, call.at)),
            ("working", carried, (call.at, end)),
            ("returning", (call.clear, call.back), (end, home)),
        ):
            path = [round(1000 * km) for place in ends for km in place]
            leg = {
                "unit": call.unit,
                "kind": kind,
                "start": times[0],
                "end": times[1],
                "path": path,
            }
            legs.append(DayLeg.model_validate(leg))
    return day.model_copy(update={"legs": tuple(legs)})
