"""A search's campaigns and metamodels, and saving them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from ambusite.arguments import File
from ambusite.service.service import Plans, Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.metamodels import features_of_plans, stored_forest
from ambusite.stages.posing import pose_question
from ambusite.storage.saved import Origin, Saved, write_saved
from metamodel.campaign import CampaignDesign, Samples
from metamodel.forest import Forest
from metamodel.training import Predictor
from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.plan import Plan


@dataclass(frozen=True, repr=False)
class Campaign:
    """Plans and their simulated scores, from `Search.campaign` or `Search.open_campaign`."""

    _design: CampaignDesign
    _origin: Callable[[], Origin]
    _plans: Callable[[], list[Plan]]
    _scores: Floats
    _features: Callable[[], Floats]
    _samples: Samples | None  # The user's own plans are not among the search's.

    def __repr__(self) -> str:
        return f"<Campaign: {len(self.scores):,} plans; best score {self.scores.min():.4g}>"

    @cached_property
    def plans(self) -> list[Plan]:
        """The plans, in the order in which they were sampled or given."""
        return self._plans()

    @property
    def scores(self) -> Floats:
        """Each plan's objective, in the form that is minimised."""
        return self._scores.copy()

    @property
    def features(self) -> pd.DataFrame:
        """What a metamodel learns from, with a row for each plan."""
        values = self._features().copy()
        return pd.DataFrame(values, columns=list(self._design.sampler.space.features.names))

    def save(self, path: File) -> None:
        """Write the campaign to a file, for `Search.open_campaign`.

        Args:
            path: the file, whose usual ending is .npz.
        """
        write_saved(Path(path), self._saved())

    def _saved(self) -> Saved:
        rows, placed = [plan.rows() for plan in self.plans], self._samples and self._samples.plans
        return Saved(self._origin(), rows, self._scores, placed or None)


@dataclass(frozen=True, repr=False)
class Metamodel:
    """A regressor that predicts plans' scores, from `Search.train` or `load_forest`.

    `r2` and `best_tenth`, the rank correlation among the best plans, are from held-out plans.
    """

    regressor: Predictor
    r2: float
    best_tenth: float
    _features: Callable[[Plans], Floats]
    _campaign: Campaign | None = field(default=None)

    def __repr__(self) -> str:
        return f"<Metamodel: {type(self.regressor).__name__}; held-out R2 {self.r2:.3f}>"

    def predict(self, plans: Plans) -> Floats:
        """The predicted score of each plan, without simulating it.

        Args:
            plans: one plan, or a list or dictionary of them.
        """
        features = self._features(plans)
        return self.regressor.predict(features) if len(features) else features[:, :0].ravel()

    def save(self, path: File) -> None:
        """Write the metamodel and its campaign to a file, for `Search.open_metamodel`.

        Nothing is pickled, so a regressor of your own is fitted again when the file is opened.

        Args:
            path: the file, whose usual ending is .npz.
        """
        if self._campaign is None:
            raise InputError("This forest is stored already, in the folder that it came from.")
        forest = self.regressor if isinstance(self.regressor, Forest) else None
        fit = type(self.regressor).__name__, self.r2, self.best_tenth
        write_saved(Path(path), self._campaign._saved()._replace(fit=fit, forest=forest))


def load_forest(folder: File, service: Service) -> Metamodel:
    """Load the forest that `run` or `train` stored.

    Args:
        folder: the results folder.
        service: the fit of the study that the forest learned.
    """
    question = pose_question(analysis := Analysis.of(service))
    forest, about = stored_forest(service, question, Path(folder))
    return Metamodel(
        forest,
        about.r2,
        about.best_tenth,
        lambda plans: features_of_plans(analysis, question, plans, about.method),
    )
