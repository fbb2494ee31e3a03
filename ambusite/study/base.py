"""What the tables of a study file have in common."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """A table of the study file, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("is not a file name")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / str(path).replace("\\", "/")


def _minutes(value: object) -> object:
    clock = re.fullmatch(r"(\d+):([0-5]\d)", value) if isinstance(value, str) else None
    return int(clock[1]) + int(clock[2]) / 60 if clock else value


def as_list(value: object) -> object:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _texts(value: object) -> object:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, int | float) else item for item in values]


File = Annotated[Path, AfterValidator(_beside_study)]
Minutes = Annotated[float, BeforeValidator(_minutes), Field(ge=0, le=10_000)]
Positive = Annotated[float, Field(gt=0, le=10_000)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=1_000_000, strict=True)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class Source(Section):
    """A file of points."""

    file: File
    crs: str | None = None
    encoding: str | None = None


class AreaSource(Section):
    """A file of polygons."""

    file: File
    crs: str | None = None
    layer: str | None = None
    name: str | None = None
