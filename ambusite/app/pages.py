"""The app's pages, and the methods that they may call."""

import typing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar, overload

from ambusite.reporting.page import templates
from ambusite.results.base import Json, Record
from sim.workers import Workers

Method = TypeVar("Method", bound=Callable[[Any, Any, Workers], Iterator[Json]])


class Nothing(Record):
    """A request that says no more than its name."""


@overload
def action(method: Method, /) -> Method: ...
@overload
def action(*, any_revision: bool) -> Callable[[Method], Method]: ...
def action(method: Any = None, /, *, any_revision: bool = False) -> Any:
    """Open a method to the page. It takes a request's record and workers, and yields messages.

    With `any_revision`, it also answers a page that shows the study as it was before.
    """
    if method is None:
        return partial(action, any_revision=any_revision)
    request = next(iter(typing.get_type_hints(method).values()))
    vars(method).update(request=request, any_revision=any_revision)
    return method


def actions(screen: type) -> dict[str, Any]:
    """A screen's actions by name."""
    return {name: own for name, own in vars(screen).items() if hasattr(own, "request")}


_TEMPLATES = templates("ambusite.app")


def html(name: str, /, **values: object) -> str:
    """Fill in a template. Every value is written as text."""
    return _TEMPLATES.get_template(f"app-{name}.html").render(values)
