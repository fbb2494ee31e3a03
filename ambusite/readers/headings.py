"""Comparing and searching the names of columns."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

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
