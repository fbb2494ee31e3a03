"""A fitted forest as plain arrays, which are its stored form and quick to predict from.

`forest.npz` has `trend` (linear coefficients, then the intercept) and the trees: `roots`, and for
each node `feature`, `threshold`, `children` and `value`. A sample goes to the second child when its
feature exceeds the threshold, and a leaf is its own child. The prediction is the trend plus the
mean of the leaves. `about` is JSON text with the settings and the held-out quality.
"""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.compute import compiled

_ROWS_AT_ONCE = 2048


class Forest(NamedTuple):
    """Trees on top of a linear trend, whose last coefficient is the intercept.

    The trees' nodes share the arrays, and each tree starts at one of `roots`. A sample goes to
    `children[node, 1]` when its `feature` exceeds the `threshold`, else to `children[node, 0]`.
    A leaf is its own child.
    """

    trend: Floats
    roots: Ints
    feature: Ints
    threshold: Floats
    children: Ints
    value: Floats

    def predict(self, features: Floats) -> Floats:
        # scikit-learn rounds features to single precision before it compares them.
        return _predict(self, np.ascontiguousarray(features, np.float32))

    def by_tree(self, features: Floats) -> Floats:
        """Each tree's predictions, without the trend."""
        return _by_tree(self, np.ascontiguousarray(features, np.float32))


@compiled
def _by_tree(forest: Forest, features: Floats) -> Floats:
    values = np.empty((len(forest.roots), len(features)))
    nodes = np.empty(len(features), np.int32)
    for tree, root in enumerate(forest.roots):
        # All samples descend together, so that their memory reads overlap.
        nodes[:] = root
        descending = True
        while descending:
            descending = False
            for row in range(len(features)):
                node = nodes[row]
                side = features[row, forest.feature[node]] > forest.threshold[node]
                nodes[row] = forest.children[node, int(side)]
                descending |= nodes[row] != node
        for row in range(len(features)):
            values[tree, row] = forest.value[nodes[row]]
    return values


@compiled
def _predict(forest: Forest, features: Floats) -> Floats:
    total = np.zeros(len(features))
    for start in range(0, len(features), _ROWS_AT_ONCE):
        values = _by_tree(forest, features[start : start + _ROWS_AT_ONCE])
        for tree in range(len(values)):
            for row in range(values.shape[1]):
                total[start + row] += values[tree, row]
    for row in range(len(features)):
        total[row] = total[row] / len(forest.roots) + forest.trend[-1]
        for column in range(features.shape[1]):
            total[row] += forest.trend[column] * features[row, column]
    return total
