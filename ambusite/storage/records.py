"""Records of our own with arrays in them, as plain arrays and text.

What a record shares with another is stored as a reference, and so is not written at all.
"""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ambusite.storage.cache import Arrays


def packed(value: object, beside: object) -> Arrays:
    """A value, without the arrays that the record `beside` it has too."""
    known, arrays = {id(array): n for n, array in enumerate(_arrays(beside))}, dict[str, Any]()

    def tree(part: Any) -> Any:
        if id(part) in known:
            return ["known", known[id(part)]]
        if isinstance(part, np.ndarray | np.generic):
            arrays[name := f"array-{len(arrays)}"] = part
            return ["array" if part.ndim else "number", name]
        if fields := _fields(part):
            return [type(part).__name__, {name: tree(field) for name, field in fields.items()}]
        if isinstance(part, dict):
            return ["dict", {name: tree(item) for name, item in part.items()}]
        if isinstance(part, tuple | frozenset):
            return [type(part).__name__, [*map(tree, part)]]
        return part

    text = json.dumps(tree(value))
    return {"tree": np.frombuffer(text.encode(), np.uint8), **arrays}


def unpacked(arrays: Arrays, beside: object, kinds: Sequence[type]) -> Any:
    """The value again. It can hold no records but of these kinds."""
    known, makers = list(_arrays(beside)), {kind.__name__: kind for kind in (dict, *kinds)}

    def value(node: Any) -> Any:
        match node:
            case ["known", number]:
                return known[number]
            case ["array", name]:
                return arrays[name]
            case ["number", name]:
                return arrays[name][()]
            case ["tuple", items]:
                return tuple(map(value, items))
            case ["frozenset", items]:
                return frozenset(map(value, items))
            case [kind, fields]:
                return makers[kind](**{name: value(field) for name, field in fields.items()})
        return node

    return value(json.loads(arrays["tree"].tobytes()))


def _fields(record: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return record._asdict() if hasattr(record, "_asdict") else {}


def _arrays(record: object) -> Iterator[object]:
    if isinstance(record, np.ndarray):
        yield record
    for field in _fields(record).values():
        yield from _arrays(field)
