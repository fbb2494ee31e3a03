"""Matching the names of columns, and the values and patterns that a study file lists."""

import fnmatch
import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ambusite.readers.tables import Text
from sim.arrays import Bools

_FIELD = re.compile(r"\{([^{}]+)\}")


def name_key(name: object) -> str:
    """What is left of a name when case, spaces and underscores are set aside."""
    text = unicodedata.normalize("NFC", str(name))
    return re.sub(r"[\s_\ufeff\u200b]+", " ", text).strip().casefold()


def words_of(heading: str) -> str:
    """Split a heading into lower-case words.

    `OnSceneDtTm` and `ON_SCENE_DT_TM` both become `on scene dt tm`.
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("#", " number "))).lower()


def says(heading: str, pattern: str) -> bool:
    """Whether a pattern is found in a heading's words."""
    return re.search(pattern, words_of(heading)) is not None


def named(headings: Iterable[str], *patterns: str) -> Iterator[str]:
    """The headings that match any pattern, those that match an earlier one first."""
    headings = list(headings)
    found = (heading for pattern in patterns for heading in headings if says(heading, pattern))
    return iter(dict.fromkeys(found))


def template_parts(name: str) -> list[str]:
    """Split a name such as "{year}-{month}" into plain text and headings, in turn."""
    return _FIELD.split(name)


def headings_in(names: Iterable[str | None]) -> list[str]:
    """These names, and the headings that any templates among them use."""
    return [part for name in names if name for part in (name, *template_parts(name)[1::2])]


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
