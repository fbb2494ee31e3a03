"""What the tables of a study file have in common."""

import os
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from ambusite.typed import read_amount

PLACE_KEYS = ("lat", "lon", "x", "y", "location")


class Section(BaseModel):
    """A table of the study file, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("is not a file name")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / str(path).replace("\\", "/")


def name_from(folder: Path, path: Path) -> str:
    """A file's name as a study file in this folder would give it."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _minutes(value: object) -> object:
    clock = re.fullmatch(r"(\d+):([0-5]\d)", value) if isinstance(value, str) else None
    return int(clock[1]) + int(clock[2]) / 60 if clock else value


def _amount(value: object) -> object:
    if not isinstance(value, str):
        return value
    return value if re.fullmatch(r"[+-]?[\d_.]*[eE][+-]?\d+|\.\d+", value) else read_amount(value)


def as_list(value: object) -> object:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def as_file(value: object) -> object:
    """Let a file's name stand for a table with only that key."""
    return {"file": value} if isinstance(value, str | Path) else value


def _texts(value: object) -> object:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, int | float) else item for item in values]


File = Annotated[Path, AfterValidator(_beside_study)]
Minutes = Annotated[float, BeforeValidator(_minutes), Field(ge=0, le=10_000)]
Positive = Annotated[float, Field(gt=0, le=10_000)]
Amount = Annotated[float, BeforeValidator(_amount)]
Share = Annotated[Amount, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=1_000_000, strict=True)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


class Source(Section):
    """A file of points."""

    file: File
    crs: str | None = None
    encoding: str | None = None
    layer: str | None = None


class PlaceColumns(Section):
    """A table that has the keys of a place. Each lists them itself, since stored campaigns hold a
    digest of the keys in their order."""

    @model_validator(mode="after")
    def _one_kind_of_place(self) -> Self:
        if set(self.place) not in ({"lat", "lon"}, {"x", "y"}, {"location"}, set()):
            raise ValueError("needs lat and lon, or x and y, or location")
        return self

    @property
    def place(self) -> dict[str, str]:
        """The keys of a place that are given."""
        return {key: getattr(self, key) for key in PLACE_KEYS if getattr(self, key)}


class StationColumns(PlaceColumns):
    """The [stations.columns] and [sites.columns] tables."""

    lat: str | None = None
    lon: str | None = None
    x: str | None = None
    y: str | None = None
    location: str | None = None
    name: str | None = None
    units: str | None = None
    unit_ids: str | None = None
    capacity: str | None = None
    turnout: str | None = None


class StationSource(Source):
    """A file of stations or sites."""

    columns: StationColumns = StationColumns()


class ShapeSource(Section):
    """A file of lines or polygons."""

    file: File
    crs: str | None = None
    layer: str | None = None


class AreaSource(ShapeSource):
    """A file of polygons, and the field that names them."""

    name: str | None = None
