"""What all result records have in common."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

FORMAT = 1

Json = dict[str, Any]
Point = tuple[float, float]


class Record(BaseModel):
    """A part of the results. A field with a default is left out of the JSON unless it was set."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    def as_json(self) -> Json:
        """The record as it is stored, and as the public functions return it."""
        return dict(plain(self))


def plain(value: Any) -> Any:
    """A value as JSON holds it: records as objects, arrays as lists, and null if not finite."""
    if isinstance(value, BaseModel):
        return plain(value.model_dump(by_alias=True, exclude_unset=True))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
