"""The St. Louis County models of Snyder and Smucker (supplement, tables 2 and 4 to 6).

Pairs are (shape, rate per minute). These misprints are corrected.

- Table 4 prints the autumn afternoon rate as 0.124. We read 0.0124, like its neighbours.
- Tables 4 to 6 print "Dispatch to Enroute". We read dispatch to assignment, as in the text.
- The last two rows of tables 4 and 6 have slipped. We read shape and rate for the city, and then
  for the country, as in table 5.
"""

import numpy as np

from sim.model.distributions import Duration
from sim.model.service import Model
from sim.model.travel import TravelModel

_Pairs = list[tuple[float, float]]

_STANDARD_ERRORS = (
    0.005,
    0.006,
    0.005,
    0.001,
    0.003,
    0.003,
    0.003,
    0,
    0.003,
    0.003,
    0.003,
    0,
    0.003,
)
_TRAVEL = TravelModel(
    intercept=0.053,
    log_time=0.919,
    log_distance=0.049,
    interaction=-0.007,
    city=0.035,
    band=(0.010, 0.010, 0.0, -0.001),
    season=(-0.003, -0.001, 0.0, 0.013),
    sigma=0.140,
    covariance=tuple(map(tuple, np.diag(np.square(_STANDARD_ERRORS)).tolist())),
)


def _model(gaps: list[_Pairs], turnout: _Pairs, city: _Pairs, country: _Pairs) -> Model:
    """Gaps by season from spring, then by band; for each area, its handling and its scene time."""
    return Model(
        gaps=tuple(Duration(*pair) for season in gaps for pair in season),
        handling=(Duration(*country[0]), Duration(*city[0])),
        turnout=tuple(Duration(*pair) for pair in turnout),
        travel=_TRAVEL,
        scene=(Duration(*country[1]), Duration(*city[1])),
    )


PRESETS = {
    "st-louis-county-2": _model(
        gaps=[
            [(1.069, 0.007), (0.784, 0.006), (0.897, 0.012), (1.101, 0.012)],
            [(1.322, 0.008), (0.824, 0.006), (1.013, 0.013), (1.093, 0.013)],
            [(1.238, 0.008), (0.766, 0.006), (0.969, 0.0124), (1.172, 0.014)],
            [(1.232, 0.008), (0.753, 0.007), (1.017, 0.015), (1.156, 0.014)],
        ],
        turnout=[(1.466, 0.731), (0.817, 0.440), (0.866, 0.686), (1.030, 0.719)],
        city=[(2.511, 1.085), (1.841, 0.032)],
        country=[(1.844, 0.612), (1.632, 0.023)],
    ),
    "st-louis-county-5": _model(
        gaps=[
            [(1.087, 0.011), (0.796, 0.012), (0.952, 0.023), (1.055, 0.021)],
            [(1.080, 0.011), (0.816, 0.012), (1.030, 0.025), (1.026, 0.021)],
            [(1.111, 0.012), (0.769, 0.012), (1.010, 0.025), (1.053, 0.023)],
            [(1.050, 0.011), (0.844, 0.014), (1.010, 0.026), (1.039, 0.021)],
        ],
        turnout=[(1.454, 0.534), (0.782, 0.296), (0.781, 0.409), (1.016, 0.526)],
        city=[(2.444, 1.076), (1.602, 0.026)],
        country=[(1.895, 0.695), (1.569, 0.021)],
    ),
    "st-louis-county-12": _model(
        gaps=[
            [(1.033, 0.013), (0.835, 0.016), (0.951, 0.028), (1.002, 0.025)],
            [(0.996, 0.013), (0.826, 0.016), (1.038, 0.032), (0.992, 0.026)],
            [(1.134, 0.015), (0.774, 0.015), (1.047, 0.031), (1.029, 0.027)],
            [(1.088, 0.014), (0.837, 0.017), (1.034, 0.032), (1.030, 0.024)],
        ],
        turnout=[(1.282, 0.405), (0.757, 0.245), (0.766, 0.334), (0.964, 0.425)],
        city=[(2.468, 1.089), (1.633, 0.026)],
        country=[(1.783, 0.644), (1.766, 0.023)],
    ),
}
