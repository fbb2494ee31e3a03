import numpy as np
import pandas as pd
import pytest

from ambusite import InputError, Study, load_study
from tests.support import copy_study

TABLES = """
[plan]
move = 1
[operations]
fit_turnout = true
[[priorities]]
name = "all"
[[shifts]]
units = 1
[survival]
function = "larsen"
"""


def test_numpy_numbers_count_as_numbers(study):
    found = load_study(
        study,
        plan={"move": np.int64(2), "standard": np.float32(8), "keep": pd.Series(["North"])},
        shifts=[{"units": np.uint8(1), "hours": np.array([20, 8])}],
        search={"growth": [np.float64(1.5)]},
        operations={"fit_turnout": np.True_},
    )
    assert (found.plan.move, found.plan.standard, found.plan.keep) == (2, 8, ("North",))
    assert (found.shifts[0].hours, found.search.growth) == ((20, 8), (1.5,))
    with pytest.raises(InputError, match="move"):
        load_study(study, plan={"move": np.float64(1.5)})


@pytest.mark.parametrize("table", sorted(set(Study.model_fields) - {"format", "stations", "calls"}))
def test_none_removes_any_optional_table(tmp_path, table):
    study = load_study(copy_study(tmp_path, TABLES), **{table: None})
    assert getattr(study, table) == Study.model_fields[table].default


def test_none_removes_a_key_but_not_a_required_or_misspelt_one(tmp_path):
    study = copy_study(tmp_path, TABLES)
    assert load_study(study, survival={"function": None}).survival.function == "valenzuela"
    assert load_study(study, limits={"sites": None}).limits.sites == 2000
    with pytest.raises(InputError, match="stations is missing"):
        load_study(study, stations=None)
    with pytest.raises(InputError, match='Did you mean "plan"'):
        load_study(study, plna=None)


def test_single_brackets_for_a_list_of_tables_are_explained(tmp_path):
    with pytest.raises(InputError, match=r"write it as \[\[standards\]\]"):
        load_study(copy_study(tmp_path, "[standards]\nminutes = 8"))
