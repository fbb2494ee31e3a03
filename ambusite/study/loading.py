"""Reading a study file, and saying plainly what is wrong with one."""

import difflib
import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ambusite.decoding import decode
from ambusite.study.settings import FORMAT, Study
from sim.errors import InputError

_THOUSANDS = re.compile(r"(?m)^ *(budget|station|move|worth) *= *[1-9]\d{0,2}\.\d00\b")
_SHAPES = {
    "too_long": "has too many values",
    "too_short": "has too few values",
    "string_too_short": "must not be empty",
    "tuple_type": "should be a list",
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "string_pattern_mismatch": "is not written as docs/study-file.md shows",
}


def load_study(path: str | os.PathLike[str], **changes: Any) -> Study:
    """Read a study file.

    Args:
        path: the file.
        changes: keys to change, such as `plan={"move": 2}`. None removes a table or a key, so that
            its default applies.
    """
    return study_from(tomllib.loads(study_file_text(Path(path))), Path(path), changes)


def study_from(settings: Mapping[str, Any], path: Path, changes: Mapping[str, Any]) -> Study:
    """The study that a file with these settings would state, with some changes."""
    try:
        return Study.model_validate(
            _merged(settings, changes), context={"folder": path.absolute().parent}
        )
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{path}: " + " ".join(map(explain, problems[:5]))) from None


def study_file_text(path: Path) -> str:
    """A study file's text, which is valid TOML of a known format."""
    try:
        text, code_page = decode(path.read_bytes(), path)
        if code_page not in (None, "cp1252"):
            raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
        settings = tomllib.loads(text := text.replace("\r\n", "\n").replace("\r", "\n"))
    except FileNotFoundError:
        raise InputError(f"The study file {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"The study file {path} cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and paths forward "
            "slashes."
        ) from None
    if found := _THOUSANDS.search(text):
        raise InputError(
            f"{path} has {found[0].strip()}, whose point may mark thousands. Write it without, or "
            "with at most two decimals."
        )
    if isinstance(version := settings.get("format"), int) and version > FORMAT:
        raise InputError(f"{path} has format = {version}, which needs a newer ambusite.")
    return text


def study_keys(
    section: type[BaseModel] = Study, table: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """The path to every table and key that a study file may have."""
    for key, field in section.model_fields.items():
        yield (*table, key)
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if (
                isinstance(kind, type)
                and not typing.get_origin(kind)
                and issubclass(kind, BaseModel)
            ):
                yield from study_keys(kind, (*table, key))


def _merged(
    settings: Mapping[str, Any], changes: Mapping[str, Any], table: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The settings with the changes made. An unknown key stays, to be refused by name."""
    merged = dict(settings)
    for key, value in changes.items():
        if value is None and (key in merged or (*table, key) in study_keys()):
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            inner = merged[key] if isinstance(merged.get(key), Mapping) else {}
            merged[key] = _merged(inner, value, (*table, key))
        elif isinstance(value, list | tuple):
            merged[key] = [_merged({}, {key: item}, table).get(key) for item in value]
        else:  # numpy's and pandas' numbers and arrays become Python's.
            merged[key] = value.tolist() if hasattr(value, "tolist") else value
    return merged


def explain(problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in the study file's words."""
    where = tuple(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"{_spell(where)} is not a known key.{_suggestion(where)}"
    if problem["type"] == "missing":
        return f"{_spell(where)} is missing."
    if problem["type"] == "too_long" and problem["ctx"]["max_length"] > 2:
        return (
            f"The study has {len(problem['input'])} [[{'.'.join(where)}]], and the limit is "
            f"{problem['ctx']['max_length']}. Put the most alike together."
        )
    if where == ("format",):
        return f"format must be the number {FORMAT}, without quotes."
    if problem["type"] == "tuple_type" and isinstance(problem["input"], Mapping):
        name = ".".join(where)
        return f"[{name}] should be a list. In the study file, write it as [[{name}]]."
    if problem["type"] in _SHAPES:
        problem = {**problem, "msg": _SHAPES[problem["type"]]}
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not where:
        return f"The study {reason}."
    if isinstance(problem["input"], Mapping):
        return f"[{'.'.join(where)}] {reason}."
    return f"{_spell(where)} = {str(problem['input'])[:60]!r} {reason}."


def _spell(where: tuple[str, ...]) -> str:
    return f"[{'.'.join(where[:-1])}] {where[-1]}" if len(where) > 1 else where[0]


def _suggestion(where: tuple[str, ...]) -> str:
    keys = list(study_keys())
    beside = [key[-1] for key in keys if key[:-1] == where[:-1]]
    close = difflib.get_close_matches(where[-1].lower(), beside, 1)
    elsewhere = [key for key in keys if key[-1] == where[-1]]
    misspelt = difflib.get_close_matches(where[-1].lower(), beside, 1, 0.75)
    if elsewhere and not (misspelt and len(elsewhere) > 1):
        return f" Did you mean {_spell(elsewhere[0])}?"
    if close:
        return f' Did you mean "{close[0]}"?'
    return f" The keys here are: {', '.join(beside)}."
