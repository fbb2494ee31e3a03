"""Picking rows by the values and patterns that a study file lists."""

import fnmatch
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ambusite.readers.tables import Text
from sim.arrays import Bools


def matches(text: Text, values: Iterable[str]) -> Bools:
    """Which cells equal one of the values, whatever their case and spacing.

    In a value that no cell equals, `*` stands for any text and `?` for any one character.
    """
    code, cells = pd.factorize(text)
    keys = [_key(cell) for cell in cells]
    present, found = set(keys), set[str]()
    for value in map(_key, values):
        if value in present:
            found.add(value)
        elif {"*", "?"} & set(value):
            found.update(
                key for key in present if fnmatch.fnmatchcase(key, value.replace("[", "[[]"))
            )
    return np.asarray(np.array([key in found for key in keys], bool)[code])


def common_values(text: Text) -> str:
    """A column's commonest values, for a message."""
    return ", ".join(f'"{value}"' for value in text.value_counts().index[:8])


def id_keys(text: Text) -> Text:
    """Ids and codes as they compare, since spreadsheets change case and drop leading zeros."""
    plain = text.str.lower().str.replace("[\\s\u00a0]+", "", regex=True)
    return plain.str.replace(r"^0*(\d+)(\.0+)?$", r"\1", regex=True)


def _key(text: str) -> str:
    return " ".join(text.split()).lower()
