"""Fitting a metamodel, and measuring it on plans that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np
import scipy

from metamodel.campaign import CampaignDesign, Samples
from metamodel.forest import Forest
from sim.arrays import Floats
from sim.errors import InputError
from sim.workers import ONE_CORE, Workers

# scikit-learn takes a second to load, so each function that needs it imports it.
if TYPE_CHECKING:
    from sklearn.ensemble import RandomForestRegressor

FEWEST_TO_TRAIN = 50
_HELD_OUT, _FEWEST_DISTINCT = 0.2, 15


class Predictor(Protocol):
    """A fitted metamodel: our forest, or a scikit-learn regressor."""

    def predict(self, features: Floats) -> Floats: ...


Fitted = TypeVar("Fitted", bound=Predictor)
Learner: TypeAlias = Callable[[Floats, Floats, np.random.Generator], Fitted]
"""Fits a metamodel to features and scores."""


@dataclass(frozen=True)
class Learned:
    """A campaign's samples, and the metamodel fitted to them.

    Unless they were `simulated`, the samples only stand for a user's own plans, and their scores
    are the metamodel's.
    """

    design: CampaignDesign
    samples: Samples
    predictor: Predictor
    simulated: bool = True


@dataclass(frozen=True)
class ForestSettings:
    """How to grow a forest. `max_features` is a count, or a share of the features."""

    trees: int = 50
    max_features: int | float = 1 / 3
    min_leaf: int = 5
    trend: bool = True


@dataclass(frozen=True)
class HeldOutFit:
    """Predictions against simulation, on `count` held-out plans.

    The paper reports the squared correlation, which hides bias; `r2` does not. `best_tenth` is
    Spearman's correlation among the tenth of the plans that simulate best.
    """

    count: int
    r2: float
    squared_correlation: float
    best_tenth: float
    simulated: tuple[float, ...]
    predicted: tuple[float, ...]


def flatten(fitted: "RandomForestRegressor", trend: Floats) -> Forest:
    """A scikit-learn forest as plain arrays."""
    trees = [estimator.tree_ for estimator in fitted.estimators_]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pair = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pair < 0, np.arange(tree.node_count)[:, None], pair))
    return Forest(
        trend=trend,
        roots=roots.astype(np.int32),
        feature=np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int32),
        threshold=np.concatenate([tree.threshold for tree in trees]),
        children=np.vstack(children).astype(np.int32),
        value=np.concatenate([tree.value.ravel() for tree in trees]),
    )


def out_of_bag(fitted: "RandomForestRegressor", forest: Forest, features: Floats) -> Floats:
    """What the trees that did not see each training sample predict for it, in their flat form."""
    bags = fitted.estimators_samples_
    out = np.array([np.bincount(seen, minlength=len(features)) == 0 for seen in bags])
    return np.asarray((forest.by_tree(features) * out).sum(axis=0) / np.maximum(out.sum(axis=0), 1))


def shrinkage(unseen: Floats, actual: Floats, weight: Floats | float = 1.0) -> float:
    """How far, from 0 to 1, to follow predictions that were these for samples left out."""
    weighted = weight * unseen
    return float(np.clip(weighted @ actual / max(weighted @ unseen, 1e-300), 0, 1))


def fit_forest(
    features: Floats,
    scores: Floats,
    settings: ForestSettings,
    rng: np.random.Generator,
    jobs: int = 1,
) -> Forest:
    """Fit a forest on top of a linear trend, which unlike it can predict below its best sample."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import Ridge

    trend = np.zeros(features.shape[1] + 1)
    if settings.trend:
        spread = features.std(axis=0, dtype=float) + 1e-6
        line = Ridge(alpha=0.1).fit(features / spread, scores)
        trend = np.r_[line.coef_ / spread, line.intercept_]
    fitted = RandomForestRegressor(
        settings.trees,
        max_features=settings.max_features,
        min_samples_leaf=settings.min_leaf,
        random_state=int(rng.integers(2**31)),
        n_jobs=jobs,
    ).fit(features, scores - features @ trend[:-1] - trend[-1])
    return flatten(fitted, trend)


def forest_learner(settings: ForestSettings, jobs: int = 1) -> Learner[Forest]:
    """The learner that fits our forest."""
    return lambda features, scores, rng: fit_forest(features, scores, settings, rng, jobs)


def require_enough(samples: int) -> None:
    """Refuse a campaign that is too small to learn from."""
    if samples < FEWEST_TO_TRAIN:
        raise InputError(
            f"A metamodel needs {FEWEST_TO_TRAIN} sampled plans, and the campaign has {samples}."
        )


def fit_and_assess(
    learner: Learner[Fitted], features: Floats, scores: Floats, rng: np.random.Generator
) -> tuple[Fitted, HeldOutFit]:
    """Fit a metamodel to all the samples, and measure one that never saw the last fifth.

    A plan that was sampled twice has the same score twice, so it is distinct plans that are split.
    """
    _, first, plan = np.unique(features, axis=0, return_index=True, return_inverse=True)
    distinct, seen = np.sort(first), first[plan.ravel()]
    if len(distinct) < _FEWEST_DISTINCT:  # Then the campaign has met every plan that there is.
        distinct = seen = np.arange(len(scores))
    unseen = distinct[round(len(distinct) * (1 - _HELD_OUT)) :]
    partial = learner(features[seen < unseen[0]], scores[seen < unseen[0]], rng)
    held_out = assess(scores[unseen], partial.predict(features[unseen]))
    return learner(features, scores, rng), held_out


def assess(simulated: Floats, predicted: Floats) -> HeldOutFit:
    """Measure predictions against simulated scores."""
    best = np.argsort(simulated)[: max(3, len(simulated) // 10)]
    error, varies = np.mean((simulated - predicted) ** 2), np.ptp(simulated) > 1e-9
    ranked = np.ptp(simulated[best]) > 0 and np.ptp(predicted[best]) > 0
    return HeldOutFit(
        count=len(simulated),
        r2=float(1 - error / simulated.var()) if varies else float(error < 1e-9),
        squared_correlation=_squared_correlation(simulated, predicted),
        best_tenth=float(scipy.stats.spearmanr(simulated[best], predicted[best]).statistic)
        if ranked
        else 0.0,
        simulated=tuple(simulated[:500].round(4).tolist()),
        predicted=tuple(predicted[:500].round(4).tolist()),
    )


def paper_settings(
    features: Floats, scores: Floats, rng: np.random.Generator, workers: Workers = ONE_CORE
) -> ForestSettings:
    """Choose `max_features` by 10-fold cross-validation on the squared correlation.

    It ranges up to all the features for one or two stations, and up to a third of them for more
    (Snyder and Smucker, supplement, section 6). Past eight candidates, eight are spread over the
    range. The folds' forests are small, since the ranking settles long before the fit does.
    """
    from sklearn.model_selection import KFold

    count = features.shape[1]
    top = count if count <= 4 else count // 3
    candidates = np.unique(np.linspace(1, top, 8).round().astype(int)).tolist()
    folds = list(KFold(10).split(features))
    seed = int(rng.integers(2**31))

    def quality(candidate: int) -> float:
        settings = ForestSettings(trees=30, max_features=candidate, trend=False)
        total = 0.0
        for train, test in folds:
            forest = fit_forest(
                features[train], scores[train], settings, np.random.default_rng(seed)
            )
            total += _squared_correlation(scores[test], forest.predict(features[test]))
        return total

    qualities = workers.map(quality, candidates, "Cross-validating the forest")
    return ForestSettings(trees=500, max_features=candidates[np.argmax(qualities)], trend=False)


def _squared_correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one, other)[0, 1] ** 2) if np.ptp(one) and np.ptp(other) else 0.0


class Regressor(Predictor, Protocol):
    """An estimator that follows scikit-learn's conventions."""

    def fit(self, features: Floats, scores: Floats, /) -> object: ...


def regressor_learner(regressor: Regressor) -> Learner[Predictor]:
    """The learner that fits copies of a regressor, seeding any that the user left unseeded."""
    from sklearn.base import clone

    if isinstance(regressor, type) or not all(
        hasattr(regressor, method) for method in ("get_params", "fit", "predict")
    ):
        raise InputError(
            f"A metamodel must be a scikit-learn regressor, such as Ridge(), and this is "
            f"{regressor!r}."
        )

    def learn(features: Floats, scores: Floats, rng: np.random.Generator) -> Predictor:
        copy = clone(regressor)
        for name, value in copy.get_params().items():
            if name.endswith("random_state") and value is None:
                copy.set_params(**{name: int(rng.integers(2**31))})
        copy.fit(features.astype(float), scores)
        fitted: Predictor = copy
        return fitted

    return learn
