"""Whatever a parser is given, it ends in a result or a refusal. AMBUSITE_FUZZ sets the examples."""

import contextlib
import os
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ambusite import InputError, load_study
from ambusite.readers.formats import as_text
from ambusite.readers.places import read_places
from ambusite.readers.tables import Table, read_table
from ambusite.readers.timeline import read_timeline
from ambusite.readers.times import read_stamps
from ambusite.study.calls import CallsTable
from ambusite.study.loading import study_keys
from tests.support import EXPORTS

fuzz = settings(max_examples=int(os.environ.get("AMBUSITE_FUZZ", 150)))
STUDY = (EXPORTS / "clean" / "study.toml").read_text()


def table_of(**columns):
    return Table(Path("calls.csv"), as_text(pd.DataFrame(columns, dtype=object)), tuple(columns))


def mangled(examples, alphabet):
    @st.composite
    def splice(draw):
        text = draw(st.sampled_from(examples))
        at = draw(st.integers(0, len(text)))
        return (
            text[:at] + draw(st.text(alphabet, max_size=4)) + text[at + draw(st.integers(0, 3)) :]
        )

    return st.one_of(
        splice(), splice(), st.text(max_size=12), st.floats().map(str), st.integers().map(str)
    )


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%d %B %Y, %I:%M:%S %p",
    "%b %d %Y %H:%M:%S",
    "%Y%m%dT%H%M%S",
    "%d%b%Y:%H:%M:%S",
]
TIMES = [
    "2023-11-05 01:30:00",
    "1/13/23 4:05 PM",
    "03JUN20:00:02:45",
    "23:59",
    "1673244623",
    "44935.5",
    "2023-01-09T00:10:23+01:00",
    "",
]
PLACES = [
    "38.84053",
    "-92,46612",
    "38°50'25.9\"N",
    "(38.8, -92.4)",
    "POINT (-92.4 38.8)",
    "1650066.53",
    "0",
    "",
]


@given(
    st.lists(st.datetimes(datetime(1971, 1, 2), datetime(2099, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(SPELLINGS),
)
def test_a_written_time_is_read_back(moments, spelling):
    stamps = read_stamps(table_of(t=[moment.strftime(spelling) for moment in moments]), "t", None)
    expected = [
        (moment.replace(microsecond=0) - datetime(1970, 1, 1)).total_seconds() / 60
        for moment in moments
    ]
    assert stamps.day * 1440 + stamps.minute == pytest.approx(expected, abs=1e-6, rel=0)


@fuzz
@given(st.lists(st.tuples(*[mangled(TIMES, "0123456789:/-. TZAPM+é")] * 2), min_size=1, max_size=4))
def test_any_times_give_instants_or_a_refusal(rows):
    table = table_of(a=[row[0] for row in rows], b=[row[1] for row in rows])
    calls = CallsTable(
        file="calls.csv", timezone="America/Chicago", columns={"received": "a", "on_scene": "b"}
    )
    with contextlib.suppress(InputError):
        for minutes in read_timeline(table, calls).events.values():
            assert (np.isnan(minutes) | ((minutes > 0) & (minutes < 7e7))).all()


@fuzz
@given(
    st.lists(st.tuples(*[mangled(PLACES, "0123456789,.-+e ()°'NW*")] * 2), min_size=1, max_size=4),
    st.integers(0, 2),
)
def test_any_places_give_degrees_or_a_refusal(rows, kind):
    table = table_of(a=[row[0] for row in rows], b=[row[1] for row in rows])
    names = [
        {"lat": "a", "lon": "b"},
        {"location": "a"},
        {"x": "a", "y": "b", "crs": "EPSG:26915"},
    ][kind]
    with contextlib.suppress(InputError):
        degrees = read_places(table, **names)
        assert (np.isnan(degrees) | (np.abs(degrees) <= (90, 180))).all()


def test_degrees_minutes_and_seconds():
    degrees = read_places(table_of(lat=["38°30'36\"N", "38.5 S"], lon=["92°15'W", "E 4,25"]))
    assert degrees == pytest.approx(np.array([[38.51, -92.25], [-38.5, 4.25]]))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@fuzz
@given(st.one_of(mangled([STUDY], '[]="\n\\#.1a{},\0').map(str.encode), st.binary(max_size=40)))
def test_any_study_file_loads_or_is_refused(scratch, content):
    scratch.write_bytes(content)
    with contextlib.suppress(InputError):
        assert load_study(scratch).format == 1


VALUES = st.recursive(
    st.one_of(st.booleans(), st.integers(-2, 10**7), st.floats(), st.text(max_size=6)),
    lambda inner: st.one_of(
        st.lists(inner, max_size=2),
        st.dictionaries(st.sampled_from(["file", "name", "units"]), inner),
    ),
    max_leaves=3,
)


@fuzz
@given(st.sampled_from(list(study_keys())), VALUES)
def test_any_value_for_any_key_loads_or_is_refused(key, value):
    for name in reversed(key):
        value = {name: [value] if name in ("priorities", "vehicles", "shifts") else value}
    with contextlib.suppress(InputError):
        assert load_study(EXPORTS / "clean" / "study.toml", **value).format == 1


@fuzz
@given(
    st.one_of(
        mangled(['name,lat,lon\r\n"A, b",1,2\n\nC,3,4\n'], ',;"\n\r\0é\t').map(str.encode),
        st.binary(max_size=40),
    )
)
def test_any_bytes_give_a_table_or_a_refusal(scratch, content):
    scratch.write_bytes(content)
    with contextlib.suppress(InputError):
        assert len(read_table(scratch, ["lat"])) > 0
