"""The app's pages, and the methods that they may call."""

import typing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from ambusite.reporting.page import templates
from ambusite.results.base import Json, Record
from sim.workers import Workers

Method = TypeVar("Method", bound=Callable[[Any, Any, Workers], Iterator[Json]])


class Nothing(Record):
    """A request that says no more than its name."""


def action(method: Method) -> Method:
    """Open a method to the page. It takes a request's record and workers, and yields messages."""
    vars(method)["request"] = next(iter(typing.get_type_hints(method).values()))
    return method


def called(screen: object, name: str, body: bytes) -> Callable[[Workers], Iterator[Json]] | None:
    """The work that a request asks of a screen, if it has such an action."""
    method = vars(type(screen)).get(name)
    if not (request := getattr(method, "request", None)):
        return None
    assert method
    return partial(method, screen, request.model_validate_json(body))


_TEMPLATES = templates("ambusite.app")


def html(name: str, /, **values: object) -> str:
    """Fill in a template. Every value is written as text."""
    return _TEMPLATES.get_template(f"app-{name}.html").render(values)
