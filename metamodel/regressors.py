"""Any scikit-learn regressor in the forest's place."""

from typing import Protocol

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from metamodel.training import Learner, Predictor
from sim.arrays import Floats
from sim.errors import InputError


class Regressor(Predictor, Protocol):
    """An estimator that follows scikit-learn's conventions."""

    def fit(self, features: Floats, scores: Floats, /) -> object: ...


def regressor_learner(regressor: Regressor) -> Learner[Predictor]:
    """The learner that fits copies of a regressor, seeding any that the user left unseeded."""
    if isinstance(regressor, type) or not all(
        hasattr(regressor, method) for method in ("get_params", "fit", "predict")
    ):
        raise InputError(
            f"A metamodel must be a scikit-learn regressor, such as Ridge(), and this is "
            f"{regressor!r}."
        )

    def learn(
        features: Floats, scores: Floats, rng: np.random.Generator, weight: Floats | None
    ) -> Predictor:
        copy = clone(regressor)
        for name, value in copy.get_params().items():
            if name.endswith("random_state") and value is None:
                copy.set_params(**{name: int(rng.integers(2**31))})
        weighted = weight is not None and has_fit_parameter(copy, "sample_weight")
        copy.fit(features.astype(float), scores, **({"sample_weight": weight} if weighted else {}))
        fitted: Predictor = copy
        return fitted

    return learn
