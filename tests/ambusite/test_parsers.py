"""Whatever a parser is given, it ends in a result or a refusal. AMBUSITE_FUZZ sets the examples."""

import contextlib
import json
import os
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ambusite import InputError, load_study
from ambusite.guessing.columns import Clues, guess_columns
from ambusite.readers.files.cells import ReadOptions, as_text
from ambusite.readers.maps.roads import read_network
from ambusite.readers.places import read_places
from ambusite.readers.tables import Table, read_table
from ambusite.readers.timeline import read_timeline
from ambusite.readers.times import read_stamps
from ambusite.study.calls import CallsTable
from ambusite.study.loading import study_keys
from ambusite.study.settings import RoadsTable
from sim.geo.routing import RoadRouter
from tests.ambusite.test_file_kinds import FILES, LOG, kml, nemsis, placemark
from tests.ambusite.test_road_rules import DIRECT, MAIN, layer, osm
from tests.logs import MAP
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


@pytest.mark.slow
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
        {"x": "a", "y": "b"},
    ][kind]
    with contextlib.suppress(InputError):
        degrees = read_places(table, names, "EPSG:26915" if "x" in names else None)
        assert (np.isnan(degrees) | (np.abs(degrees) <= (90, 180))).all()


def test_degrees_minutes_and_seconds():
    degrees = read_places(table_of(lat=["38°30'36\"N", "38.5 S"], lon=["92°15'W", "E 4,25"]), {})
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
        assert len(read_table(scratch, ReadOptions(["lat"]))) > 0


def damaged(originals):
    """One of these files with a few bytes put in, changed or cut."""

    @st.composite
    def splice(draw):
        data = draw(st.sampled_from(originals))
        at, cut = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 3, 20, 10**6]))
        marks = st.sampled_from([b"", b'"', b"<", b"{", b"[", b"]", b"-", b"9e9", b"null", b"&x;"])
        return data[:at] + draw(marks | st.binary(max_size=4)) + data[at + cut :]

    return splice()


@fuzz
@given(damaged([*FILES.values(), nemsis(LOG[:2]), kml(placemark("A", 45, -93)).encode()]))
def test_any_damaged_file_gives_a_table_or_a_refusal(scratch, content):
    scratch.write_bytes(content)
    with contextlib.suppress(InputError):
        assert len(read_table(scratch)) > 0


OVERPASS = {"type": "way", "id": 1, "nodes": [1, 2], "tags": {"highway": "primary"}}
MAPS = [
    osm(
        MAIN,
        (DIRECT, {"route": "ferry", "duration": "0:20"}),
        node_tags={(4, 3): {"barrier": "block"}},
    ),
    osm((DIRECT, {"highway": "primary", "maxspeed": "50", "oneway": "no"})),
    json.dumps(
        {
            "elements": [
                OVERPASS | {"geometry": [{"lat": 45, "lon": -93}, {"lat": 45.1, "lon": -93}]}
            ]
        }
    ),
    layer(
        *(
            (p, {"SpeedLimit": 55, "Oneway": "B", "F_ELEV": 0, "T_ELEV": 0})
            for p in (MAIN[0], DIRECT)
        )
    ),
]


@fuzz
@given(damaged([text.encode() for text in MAPS]))
def test_any_damaged_map_gives_finite_routes_or_a_refusal(scratch, content):
    scratch.write_bytes(content)
    with contextlib.suppress(InputError):
        router = RoadRouter(read_network(RoadsTable(file=scratch), MAP).network)
        places = np.array(DIRECT, float)
        assert np.isfinite(router.towards(places)(places).minutes).all()


DURATIONS = [
    "337",
    "5.6",
    "00:05:37",
    "5:37",
    "0 days 00:05:37",
    "PT5M37S",
    "5 min",
    "031320240232",
    "",
]


@fuzz
@given(
    st.lists(mangled(DURATIONS, "0123456789:.,- mhsdPTe²٣"), min_size=1, max_size=5), st.booleans()
)
def test_any_durations_give_instants_or_a_refusal(cells, first):
    table = table_of(a=["2024-03-13 02:32:32"] * len(cells), b=cells)
    columns = dict(zip(("received", "on_scene"), "ba" if first else "ab", strict=True))
    with contextlib.suppress(InputError):
        events = read_timeline(table, CallsTable(file="calls.csv", columns=columns)).events
        assert not np.isinf(events["on_scene"] - events["received"]).any()


@pytest.mark.slow
@fuzz
@given(
    st.lists(
        st.lists(mangled(TIMES + PLACES + DURATIONS, "0123456789:/-. "), min_size=5, max_size=5),
        min_size=1,
        max_size=4,
    )
)
def test_any_table_gives_guesses_among_its_own_columns(rows):
    headings = ["lat", "lon", "call time", "response", "unit"]
    table = table_of(**dict(zip(headings, zip(*rows, strict=True), strict=True)))
    assert {guess.column for guess in guess_columns(table, Clues()).columns.values()} <= set(
        headings
    )
