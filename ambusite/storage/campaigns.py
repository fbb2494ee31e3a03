"""Campaigns on disk: a folder of Parquet chunks for each set of inputs and seed."""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ambusite.results.base import Record
from ambusite.storage.files import (
    digest,
    json_text,
    read_record,
    require_format,
    text_writer,
    write_files,
)
from metamodel.campaign import Samples, chunks_for
from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.placement import Placements

FORMAT = 1
MANIFEST = "campaign.json"


class Manifest(Record):
    """What a campaign was made from: digests of its `inputs` and of the `problem` they posed."""

    format: int
    key: str
    inputs: str
    problem: str
    seed: int
    method: Literal["default", "paper"]
    sampler: str
    samples: int


@dataclass(frozen=True)
class CampaignStore:
    """One campaign's folder."""

    folder: Path
    key: str

    @classmethod
    def within(cls, out: Path, key: str) -> "CampaignStore":
        return cls(out / "campaigns" / key[:12], key)

    def write_manifest(self, manifest: Manifest) -> None:
        """Describe the campaign in its own folder, and in the results folder as the latest one.

        Asking for fewer samples than it has does not shrink it.
        """
        with contextlib.suppress(InputError):
            stored = read_manifest(self.folder)
            if stored and stored.samples > manifest.samples:
                manifest = manifest.model_copy(update={"samples": stored.samples})
        text = json_text(manifest)
        write_files(
            {
                folder / MANIFEST: text_writer(text)
                for folder in (self.folder, self.folder.parent.parent)
            }
        )

    def write_sites(self, degrees: Floats) -> None:
        self._write("sites", {"lat": degrees[:, 0].copy(), "lon": degrees[:, 1].copy()})

    def write_chunk(self, number: int, samples: Samples) -> None:
        columns: dict[str, Floats | pa.Array] = {"score": samples.scores}
        for name, values in (("sites", samples.plans.sites), ("units", samples.plans.units)):
            columns[name] = pa.FixedSizeListArray.from_arrays(
                values.astype(np.int32).ravel(), values.shape[1]
            )
        self._write(f"chunk-{number:06d}", columns)

    def read_chunk(self, number: int) -> Samples | None:
        """A chunk's plans and scores, or None if it is missing or damaged."""
        table = self._read(f"chunk-{number:06d}")
        if table is None:
            return None
        sites, units = (
            _flat(table[name]).reshape(len(table), -1).astype(np.int64)
            for name in ("sites", "units")
        )
        return Samples(Placements(sites, units), table["score"].to_numpy())

    def samples(self, count: int) -> Samples:
        chunks = [self.read_chunk(number) for number in chunks_for(count)]
        if any(chunk is None for chunk in chunks):
            raise InputError(
                f"The campaign in {self.folder} is unfinished or damaged. Run `ambusite campaign` "
                "again."
            )
        return Samples.join([chunk for chunk in chunks if chunk]).first(count)

    def sites(self) -> pd.DataFrame:
        table = self._read("sites")
        if table is None:
            raise InputError(
                f"The sites in {self.folder} are damaged. Run `ambusite campaign` again."
            )
        frame: pd.DataFrame = table.to_pandas()
        return frame

    def _write(self, name: str, columns: "dict[str, Floats | pa.Array]") -> None:
        table = pa.table(columns)
        table = table.replace_schema_metadata(
            {"format": str(FORMAT), "check": self._check(name, table)}
        )
        write_files({self.folder / f"{name}.parquet": lambda file: pq.write_table(table, file)})

    def _read(self, name: str) -> "pa.Table | None":
        path = self.folder / f"{name}.parquet"
        try:
            table = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read(use_threads=False)
            version, check = (
                int(table.schema.metadata[b"format"]),
                table.schema.metadata[b"check"].decode(),
            )
            whole = check == self._check(name, table)
        except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
            return None
        require_format(path, version, FORMAT)
        return table if whole else None

    def _check(self, name: str, table: pa.Table) -> str:
        return digest(
            self.key, name, table.column_names, [_flat(column) for column in table.columns]
        )


def _flat(column: pa.ChunkedArray) -> Floats:
    values = column.combine_chunks()
    return np.asarray(values.flatten() if pa.types.is_nested(values.type) else values)


def read_manifest(out: Path) -> Manifest | None:
    """The description of a folder's campaign, if it has one."""
    return read_record(out / MANIFEST, Manifest, FORMAT) if (out / MANIFEST).exists() else None


def read_campaign(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """A stored campaign; of a results folder, the latest.

    There is a row for each station of each plan. The columns are `plan`, `station`, `lat`, `lon`,
    `units`, and the plan's `score`.

    Args:
        folder: a results folder, or one of those under its `campaigns`.
    """
    manifest = read_manifest(Path(folder))
    if manifest is None:
        raise InputError(f"{folder} holds no campaign. Run `ambusite campaign` first.")
    store = CampaignStore.within(Path(folder), manifest.key)
    if not store.folder.exists():
        store = CampaignStore(Path(folder), manifest.key)
    samples = store.samples(manifest.samples)
    plan, station = np.indices(samples.plans.sites.shape).reshape(2, -1)
    places = store.sites().iloc[samples.plans.sites.ravel()].reset_index(drop=True)
    frame = places.assign(
        plan=plan, station=station, units=samples.plans.units.ravel(), score=samples.scores[plan]
    )
    return frame[["plan", "station", "lat", "lon", "units", "score"]]
