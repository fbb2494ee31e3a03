"""Telling a user's function from others that share its text, so that its runs can be reused."""

import contextlib
import functools
import inspect
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import joblib

from ambusite.packages import LOWER_PACKAGES, ROOT
from ambusite.storage.files import digest

UNKNOWN = "unknown"
_LEAVES = str, bytes, int, float, complex, type(None), range


def identity(function: Callable[..., object]) -> tuple[str, str]:
    """A function's name and, if at hand, its text."""
    named = function if inspect.isroutine(function) else type(function)
    with contextlib.suppress(OSError, TypeError):
        return named.__qualname__, inspect.getsource(named)
    return named.__qualname__, ""


def captured(function: object) -> dict[str, str]:
    """A digest of each value that a function, or a dictionary of them, carries or refers to, by the
    way that leads to it.

    Those are a partial's arguments, defaults, a closure's variables, an object's attributes and
    the globals that it names, and the same for the functions among them that are not a library's.
    A value that cannot be read is `UNKNOWN`.
    """
    found: dict[str, str] = {}
    seen: dict[int, object] = {}

    def visit(path: str, value: object) -> None:
        if isinstance(value, _LEAVES):
            found[path] = digest(value)
        elif id(value) not in seen:
            seen[id(value)] = value
            found[path], parts = _opened(value)
            for name, part in parts.items():
                visit(f"{path}[{name}]" if isinstance(name, int) else f"{path}/{name}", part)

    visit("", function)
    return found


def unchanged(before: Mapping[str, str], after: Mapping[str, str]) -> dict[str, str]:
    """The captured values that running a function left alone. The rest, such as a count or a list
    of its calls, are its state and not its parameters."""
    lists = tuple(f"{path}[" for path, found in after.items() if before.get(path) != found)
    return {
        p: found for p, found in after.items() if before.get(p) == found and not p.startswith(lists)
    }


def _opened(value: object) -> tuple[str, Mapping[Any, object]]:
    """A value's own digest, and its parts."""
    if isinstance(value, logging.Logger):
        return "logger", {}
    if isinstance(value, ModuleType):
        parts = {} if _in_a_library(value) else vars(value)
        return value.__name__, {name: part for name, part in parts.items() if name[:2] != "__"}
    if isinstance(value, functools.partial):
        return "partial", {
            "function": value.func,
            "by name": value.keywords,
            "by place": value.args,
        }
    if isinstance(value, property | functools.cached_property | staticmethod | classmethod):
        return "descriptor", {n: getattr(value, n, None) for n in ("fget", "func", "__func__")}
    if inspect.ismethod(value):
        return "method", {"function": value.__func__, "self": value.__self__}
    if inspect.isroutine(value) or inspect.isclass(value):
        if _in_a_library(value):
            name = f"{value.__module__}.{getattr(value, '__qualname__', '')}"
            owner = getattr(value, "__self__", None)
            return name, {"self": owner, "cells": _cells(value)}
        if inspect.isfunction(value):
            codes = list(_codes(value.__code__))
            names = {name for code in codes for name in code.co_names} & value.__globals__.keys()
            constants = [c for code in codes for c in code.co_consts if isinstance(c, _LEAVES)]
            text = digest([(code.co_code, code.co_names) for code in codes], constants)
            defaults = {"defaults": value.__defaults__, "keywords": value.__kwdefaults__}
            return text, {
                **{n: value.__globals__[n] for n in sorted(names)},
                **_cells(value),
                **defaults,
            }
        own = {n: v for n, v in vars(value).items() if n[:2] != "__" or inspect.isfunction(v)}
        return value.__qualname__, own | {"bases": getattr(value, "__bases__", ())}
    if isinstance(value, dict):
        return digest(list(map(repr, value))), {repr(key): part for key, part in value.items()}
    if isinstance(value, list | tuple) and not all(isinstance(x, _LEAVES) for x in value[:1]):
        return str(len(value)), dict(enumerate(value))
    if hasattr(value, "__dict__") and not _in_a_library(type(value)):
        return "object", {"class": type(value), **vars(value)}
    try:
        return str(joblib.hash(value)), {}
    except Exception:  # Pickling may raise anything.
        return UNKNOWN, {}


def _cells(function: object) -> dict[str, object]:
    cells = {}
    for number, cell in enumerate(getattr(function, "__closure__", None) or ()):
        with contextlib.suppress(ValueError):  # The variable is not set yet.
            cells[f"cell {number}"] = cell.cell_contents
    return cells


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _in_a_library(value: object) -> bool:
    if (module := inspect.getmodule(value)) is None:
        return inspect.isbuiltin(value)
    file = Path(getattr(module, "__file__", None) or "")
    ours = any(file.is_relative_to(ROOT / name) for name in ("ambusite", *LOWER_PACKAGES))
    installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return ours or installed or module.__name__.partition(".")[0] in sys.stdlib_module_names
