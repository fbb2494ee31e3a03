"""Compliance tables and priority lists, in the form that `ambusite run` writes them."""

import difflib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ambusite.readers.files.cells import ReadOptions
from ambusite.readers.headings import name_key
from ambusite.readers.tables import Table, read_table
from ambusite.typed import read_hours
from sim.arrays import Ints
from sim.errors import InputError
from sim.model.posting import Row, Schedule
from sim.plans.duties import ALWAYS, Duty

_HEADINGS = ("hours", "free_units", "posts", "rank", "post")


def read_schedule(path: Path, posts: Mapping[str, int]) -> Schedule:
    """Read a table, which has `free_units` and `posts`, or a list, which has `rank` and `post`.

    `posts` gives each name's number. An `hours` column divides the day, which it must cover once.
    """
    table = read_table(path, ReadOptions(_HEADINGS))
    is_list = not table.find("free_units") and bool(table.find("rank"))
    counted, named = ("rank", "post") if is_list else ("free_units", "posts")
    numbers, entries = table.numbers(counted), _entries(table, named, posts)
    lengths = np.array([len(entry) for entry in entries])
    if (wrong := lengths != (1 if is_list else numbers)).any():
        wanted = "one post" if is_list else 'a post for each free unit, with ";" between them'
        table.refuse(named, wrong, f"but it needs {wanted}")

    bands, tables = _bands(table), []
    for rows in bands.values():
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        if (wrong := numbers[rows] != np.arange(1, len(rows) + 1)).any():
            at = np.arange(len(table)) == rows[wrong.argmax()]
            table.refuse(counted, at, "but each part of the day needs 1, 2, 3 and so on, once each")
        tables.append(tuple(entries[row] for row in rows))
    if is_list:
        return Schedule.nested(tuple(bands), [sum(rows, ()) for rows in tables])
    return Schedule(tuple(bands), tuple(tables))


def _entries(table: Table, heading: str, posts: Mapping[str, int]) -> list[Row]:
    known = {name_key(name): number for name, number in posts.items()} | dict(posts)
    entries = []
    for row, cell in enumerate(table.raw(heading)):
        names = (
            [cell] if cell in known else [part.strip() for part in cell.split(";") if part.strip()]
        )
        for name in (name for name in names if name not in known and name_key(name) not in known):
            close = difflib.get_close_matches(name, list(posts), 1, 0)[0]
            problem = f'and "{name}" is no station or post. Did you mean "{close}"'
            table.refuse(heading, np.arange(len(table)) == row, problem)
        entries.append(tuple(known[name if name in known else name_key(name)] for name in names))
    return entries


def _bands(table: Table) -> dict[int, Ints]:
    """The rows of each part of the day, by the hour at which it starts."""
    texts = table.text("hours").tolist() if table.find("hours") else [""] * len(table)
    bands, covered = {}, np.zeros(24, int)
    for text in dict.fromkeys(texts):
        rows = np.array(texts) == text
        try:
            hours = read_hours(text or "all")
        except ValueError as error:
            table.refuse("hours", rows, f"which {error}")
        week = Duty(0, hours).week.reshape(7, 24)
        starts = np.flatnonzero(week[0] & ~np.roll(week[0], 1))
        if not 0 < hours <= ALWAYS or (week != week[0]).any() or len(starts) > 1:
            table.refuse("hours", rows, 'which is not in whole hours like "06:00-18:00"')
        bands[int(starts.max(initial=0))], covered = np.flatnonzero(rows), covered + week[0]
    if (covered != 1).any():
        hour = int((covered != 1).argmax())
        raise InputError(
            f"{table.path} has {covered[hour]} sets of rows for {hour:02d}:00. Its hours must "
            "cover the day once."
        )
    return dict(sorted(bands.items()))
