"""Designs for an experiment, and what can be learned from its results."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy

from sim.arrays import Floats
from sim.errors import InputError

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from metamodel.regressor import ForestOnTrend

DesignName = Literal["latin", "sobol"]

_FEWEST_POINTS = 20
_SOBOL_POINTS = 2**13
_POOR_FIT = 0.8
_MOST_INFLATION = 5  # The usual limit on a factor's variance inflation.


class Range(NamedTuple):
    """A factor that is uniform between two values, or over the `whole` numbers from one to the
    other."""

    low: float
    high: float
    whole: bool = False

    def ppf(self, share: Floats) -> Floats:
        """The quantile function, under scipy's name."""
        values = self.low + share * (self.high - self.low + self.whole)
        return np.minimum(np.floor(values), self.high) if self.whole else values


def designed(
    ranges: Mapping[str, Range], count: int, design: DesignName, rng: np.random.Generator
) -> pd.DataFrame:
    """The points of a Latin hypercube, or the first of a scrambled Sobol sequence."""
    if design == "sobol":
        shares = scipy.stats.qmc.Sobol(len(ranges), rng=rng).random_base2((count - 1).bit_length())
    else:
        shares = scipy.stats.qmc.LatinHypercube(len(ranges), rng=rng).random(count)
    columns = zip(ranges.items(), shares[:count].T, strict=True)
    return pd.DataFrame({name: one.ppf(share) for (name, one), share in columns})


class Experiment:
    """The results of `Service.experiment`.

    `frame` has a row for each point, with a column for each of the `factors` and the `outputs`.
    Wherever an output is to be named, the first is the default.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        ranges: Mapping[str, Range | None],
        outputs: Sequence[str],
        maximized: Sequence[str] = (),
    ) -> None:
        self.frame, self.factors, self.outputs = frame, list(ranges), list(outputs)
        self._ranges, self._maximized = dict(ranges), maximized
        self._results, self._fitted = frame.copy(), dict[str, "ForestOnTrend"]()

    def __repr__(self) -> str:
        points = f"{len(self._results):,} points, {self._results['overloaded'].sum():,} overloaded"
        return f"<Experiment: {points}; {', '.join(self.outputs)} by {', '.join(self.factors)}>"

    def metamodel(self, output: str | None = None) -> ForestOnTrend:
        """A fitted scikit-learn regressor of an output on the factors' columns.

        Its `r2_` and `rmse_` are from five-fold cross-validation. It leaves out overloaded points,
        which have no times, and warns of that.

        Args:
            output: the output's name.
        """
        from sklearn.metrics import r2_score
        from sklearn.model_selection import KFold, cross_val_predict

        from metamodel.regressor import ForestOnTrend

        name = self._output(output)
        if name not in self._fitted:
            rows = self._results.dropna(subset=name)
            if len(rows) < _FEWEST_POINTS:
                raise InputError(
                    f"A metamodel needs {_FEWEST_POINTS} points that are not overloaded, and the "
                    f"experiment has {len(rows)}."
                )
            if lacking := len(self._results) - len(rows):
                warnings.warn(
                    f"{lacking} points are overloaded and have no {name}, so the metamodel is "
                    "wrong near them.",
                    stacklevel=2,
                )
            x, y, model = rows[self.factors], rows[name], ForestOnTrend(random_state=0)
            unseen = cross_val_predict(model, x, y, cv=KFold(5, shuffle=True, random_state=0))
            self._fitted[name] = model.fit(x, y)
            model.r2_, model.rmse_ = r2_score(y, unseen), float(np.mean((y - unseen) ** 2) ** 0.5)
        return self._fitted[name]

    def sobol_indices(self, output: str | None = None) -> pd.DataFrame:
        """Each factor's `first_order` and `total` share of the variance of an output's metamodel.

        Factors vary independently, each over its range or over its values in your own design.

        Args:
            output: the output's name.
        """
        if lacking := self._results[name := self._output(output)].isna().sum():
            raise InputError(
                f"{lacking} points are overloaded, so {name} has no finite variance over these "
                "ranges. Narrow them until none is, or choose another output."
            )
        model = self._trusted(name)
        spreads = [
            one
            or SimpleNamespace(ppf=partial(np.quantile, self._results[f], method="inverted_cdf"))
            for f, one in self._ranges.items()
        ]
        found = scipy.stats.sobol_indices(
            func=lambda x: np.tile(model.predict(pd.DataFrame(x.T, columns=self.factors)), (2, 1)),
            n=_SOBOL_POINTS,  # Given one factor, scipy fails unless there are two outputs.
            dists=spreads,
            rng=0,
        )
        shares = {"first_order": found.first_order[0], "total": found.total_order[0]}
        return pd.DataFrame(shares, pd.Index(self.factors, name="factor")).clip(0, 1)

    def partial_dependence(self, output: str | None = None) -> pd.DataFrame:
        """An output's mean over the other factors, with a row for each `factor` and `value`.

        Args:
            output: the output's name, which is also the third column's.
        """
        from sklearn.inspection import partial_dependence

        model, parts = self._trusted(name := self._output(output)), []
        x = self._results.dropna(subset=name)[self.factors].head(500)
        for factor in self.factors:
            found = partial_dependence(model, x, [factor], percentiles=(0, 1), grid_resolution=25)
            curve = {"factor": factor, "value": found["grid_values"][0], name: found["average"][0]}
            parts.append(pd.DataFrame(curve))
        return pd.concat(parts, ignore_index=True)

    def pareto_front(self, *columns: str, maximize: Sequence[str] = ()) -> pd.DataFrame:
        """The simulated points that no other beats or equals in all of some columns.

        Args:
            columns: two or more factors or outputs. Lower is better, except for `within_standard`
                and for a study's objective that is a share in time or survivors.
            maximize: any others of them for which higher is better.
        """
        maximize = [maximize] if isinstance(maximize, str) else maximize
        known = [*self.factors, *self.outputs]
        if len(columns) < 2 or not set(maximize) <= set(columns) <= set(known):
            raise InputError(f"A Pareto front needs two or more of: {', '.join(known)}.")
        rows = self._results[~self._results["overloaded"]]
        signs = [-1 if name in (*maximize, *self._maximized) else 1 for name in columns]
        values, front = rows[list(columns)].to_numpy(float) * signs, list[int]()
        for row in np.lexsort(values.T[::-1]).tolist():
            if not (values[front] <= values[row]).all(axis=1).any():
                front.append(row)
        return rows.iloc[front]

    def plot_sobol_indices(self, output: str | None = None) -> Figure:
        """A plotly figure of `sobol_indices`.

        Args:
            output: the output's name.
        """
        import plotly.express as px

        table = self.sobol_indices(output).sort_values("total")
        labels = {"value": f"share of the variance of {self._output(output)}", "variable": "index"}
        return _plain(px.bar(table, orientation="h", barmode="group", labels=labels))

    def plot_partial_dependence(self, output: str | None = None) -> Figure:
        """A plotly figure of `partial_dependence`, with a panel for each factor.

        Args:
            output: the output's name.
        """
        import plotly.express as px

        table, layout = self.partial_dependence(output), {"facet_row_spacing": 0.15}
        if len(self.factors) > 15:
            layout = {}
        figure = px.line(
            table, "value", self._output(output), facet_col="factor", facet_col_wrap=3, **layout
        )
        figure.for_each_annotation(lambda note: note.update(text=note.text.partition("=")[2]))
        return _plain(figure.update_xaxes(matches=None, showticklabels=True, title=None))

    def plot_pareto_front(self, *columns: str, maximize: Sequence[str] = ()) -> Figure:
        """A plotly figure of every point by the first two columns, with the `pareto_front` marked.

        Args:
            columns: as for `pareto_front`.
            maximize: as for `pareto_front`.
        """
        import plotly.express as px

        on_front = self._results.index.isin(self.pareto_front(*columns, maximize=maximize).index)
        rows = self._results.assign(point=np.where(on_front, "on the front", "beaten"))
        colours = {"beaten": "#b8bec6", "on the front": "#0b62a4"}
        rows = rows[~rows["overloaded"]].sort_values("point")
        style = {"color": "point", "color_discrete_map": colours, "hover_data": self.factors}
        return _plain(px.scatter(rows, *columns[:2], **style))

    def _output(self, output: str | None) -> str:
        if output not in (None, *self.outputs):
            raise InputError(f'There is no output "{output}", only: {", ".join(self.outputs)}.')
        return output or self.outputs[0]

    def _trusted(self, name: str) -> ForestOnTrend:
        """An output's metamodel, for use with the factors apart from each other."""
        varied = [f for f in self.factors if not self._ranges[f] and self._results[f].nunique() > 1]
        together = self._results[varied].corr("spearman").to_numpy() + 1e-9 * np.eye(len(varied))
        inflation = pd.Series(np.linalg.inv(together).diagonal(), varied)
        if tied := inflation.index[inflation > _MOST_INFLATION].tolist():
            raise InputError(
                f"In this design {', '.join(tied)} vary together with other factors, so their "
                "effects cannot be told apart. Vary them independently."
            )
        if (model := self.metamodel(name)).r2_ < _POOR_FIT:
            warnings.warn(
                f"The metamodel explains only {max(model.r2_, 0):.0%} of {name} at held-out "
                "points, so this is rough. Simulate more points or more calls.",
                stacklevel=3,
            )
        return model


def _plain(figure: Figure) -> Figure:
    return figure.update_layout(template="plotly_white", legend_title=None)
