"""A file is known by its content, and whatever is not read is named for what it is."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

import ambusite
from ambusite import InputError, load_study
from ambusite.inputs.reading import read_inputs
from ambusite.readers.maps.areas import read_areas
from ambusite.readers.points import read_sites
from ambusite.readers.tables import read_table
from ambusite.study.base import AreaSource, StationSource
from tests.logs import STATIONS, make_log, minutes_read, seconds, write_study

LOG = make_log(np.random.default_rng(3), 60)
CSV, TEXT = LOG.to_csv(index=False).encode(), LOG.astype(str)


def zipped(**files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(content):
    data, entry = io.BytesIO(), tarfile.TarInfo("../../calls.csv")
    entry.size = len(content)
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return data.getvalue()


def workbook():
    LOG.to_excel(data := io.BytesIO(), index=False)
    return data.getvalue()


def nemsis(log, prologue=""):
    codes = {"received": 1, "assigned": 3, "enroute": 5, "on_scene": 6, "clear": 13}
    reports = [
        f"<PatientCareReport><eResponse><eResponse.03>{n}</eResponse.03><eResponse.14>{row['unit']}"
        "</eResponse.14><eResponse.17>44.9,-93.3</eResponse.17></eResponse><eTimes>"
        '<eTimes.02 xsi:nil="true" NV="7701003"/>'
        + "".join(
            f"<eTimes.{code:02}>{row[event].isoformat()}-05:00</eTimes.{code:02}>"
            for event, code in codes.items()
        )
        + "</eTimes><ePatient><ePatient.02>Surname</ePatient.02></ePatient><eScene><eScene.11>"
        f"{row['lat']},{row['lon']}</eScene.11></eScene></PatientCareReport>"
        for n, row in enumerate(log.to_dict("records"))
    ]
    return (
        f'<?xml version="1.0"?>{prologue}<EMSDataSet xmlns="http://www.nemsis.org" xmlns:xsi='
        f'"http://www.w3.org/2001/XMLSchema-instance"><Header>{"".join(reports)}</Header></EMSDataSet>'
        ""
        ""
        ""
        ""
        ""
        ""
        ""
        ""
        ""
    ).encode()


FILES = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "tar": tarred(CSV),
    "zip with notes": zipped(**{"a/calls.csv": CSV, "README.txt": "Notes", "codes.pdf": "%PDF-1"}),
    "zip of months": zipped(
        a=LOG[:9].to_csv(index=False), b=LOG.iloc[9:, ::-1].assign(new=1).to_csv(index=False)
    ),
    "parquet": LOG.to_parquet(),
    "zipped workbook": zipped(book=workbook()),
    "carets": CSV.replace(b",", b"^"),
    "tildes": CSV.replace(b",", b"~"),
    "json lines": TEXT.to_json(orient="records", lines=True).encode(),
    "json columns and data": TEXT.to_json(orient="split").encode(),
    "socrata": json.dumps(
        {
            "meta": {"view": {"columns": [{"name": n} for n in TEXT]}},
            "data": TEXT.to_numpy().tolist(),
        }
    ).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_log_is_read_whatever_its_file_is_called(tmp_path, kind):
    study = write_study(tmp_path, LOG)
    (tmp_path / "calls.csv").write_bytes(FILES[kind])
    np.testing.assert_allclose(minutes_read(study), seconds(LOG) / 60, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"%PDF-1.7 ...", "a PDF document"),
        (b"<!DOCTYPE html><html><body>Sign in", "a web page"),
        (b"\x89PNG\r\n", "a picture"),
        (b"7z\xbc\xaf'\x1c", "7-Zip"),
        (b"\0\x01\0\0Standard Jet DB", "Access"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        (b'<?xml version="1.0"?><rows/>', "XML of a kind"),
        (zipped(**{"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (zipped(calls=CSV)[:-30], "zip archive that is damaged"),
        (gzip.compress(CSV)[:-30], "gzip archive that is damaged or cut short"),
        (zipped(a=CSV, **{"b.csv": CSV + b'1,"2,3\n4,5\n'}), "b.csv, line 62 opens a quote"),
        (b'{"error": {"code": 499, "message": "Token Required"}}', "Token Required"),
        (b'{"geometryType": "esriGeometryPoint", "exceededTransferLimit": true}', "is cut off"),
        (nemsis(LOG)[:-200], "damaged or cut short"),
        (nemsis(LOG, '<!DOCTYPE x [<!ENTITY e SYSTEM "stations.csv">]>'), "entities"),
        (b"<EMSDataSet><Header><Record><E01><E01_01>1</E01_01>", "version 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "calls.csv").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_table(tmp_path / "calls.csv")


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(calls=data)], ids=["gz", "zip"]
)
def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, pack):
    (tmp_path / "calls").write_bytes(pack(b"0" * 60_000_000))
    with pytest.raises(InputError, match="300 times"):
        read_table(tmp_path / "calls")


def test_nemsis_is_read_without_the_patient(tmp_path):
    write_study(tmp_path, LOG)
    (tmp_path / "pcr.zip").write_bytes(
        zipped(**{"1.xml": nemsis(LOG[:25]), "2.xml": nemsis(LOG[25:])})
    )
    ambusite.init(tmp_path / "pcr.zip", stations=tmp_path / "stations.csv", out=tmp_path / "n.toml")
    frame = read_inputs(load_study(tmp_path / "n.toml")).records.frame
    np.testing.assert_allclose(
        frame["clear"] - frame["received"], seconds(LOG, end="clear") / 60, atol=1e-4
    )
    np.testing.assert_allclose(frame[["lat", "lon"]], LOG[["lat", "lon"]])
    assert (frame["station"] >= 0).all()
    assert "Surname" not in read_table(tmp_path / "pcr.zip").cells.to_csv()


def write_points(path, frame=STATIONS, **options):
    points = shapely.to_wkb(shapely.points(frame[["lon", "lat"]].to_numpy()))
    names = [frame["name"].to_numpy(object)]
    pyogrio.raw.write(
        path, points, names, ["name"], geometry_type="Point", crs="EPSG:4326", **options
    )


def kml(*folders):
    inner = "".join(f"<Folder><name>F{n}</name>{marks}</Folder>" for n, marks in enumerate(folders))
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{inner}</Document></kml>'


def placemark(name, lat, lon, side=0):
    ring = " ".join(
        f"{lon + side * x},{lat + side * y}" for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    )
    shape = f"<Point><coordinates>{lon},{lat}</coordinates></Point>"
    if side:
        ring = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
        shape = f"<Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon>"
    return f"<Placemark><name>{name}</name>{shape}</Placemark>"


@pytest.mark.parametrize(
    "kind", ["zipped shapefile", "geodatabase", "zipped gdb", "kml", "kmz", "layers"]
)
def test_stations_from_any_map_format(tmp_path, kind):
    path, inner = tmp_path / "download", tmp_path / "inner"
    inner.mkdir()
    marks = kml(
        *(placemark(row.name, row.lat, row.lon) for row in STATIONS.itertuples()),
        placemark("Area", 45, -93, 1),
    )
    if kind in ("kml", "kmz"):
        path.write_bytes(marks.encode() if kind == "kml" else zipped(**{"doc.kml": marks}))
    elif kind == "layers":
        write_points(inner / "all.gpkg", STATIONS[:1], layer="hospitals")
        write_points(inner / "all.gpkg", layer="ems_stations")
        (inner / "all.gpkg").rename(path)
    else:
        write_points(inner / "s.shp") if "shape" in kind else write_points(
            inner / "s.gdb", driver="OpenFileGDB"
        )
        path = inner / "s.gdb" if kind == "geodatabase" else shutil.make_archive(path, "zip", inner)
    found = read_sites(StationSource(file=path), noun="station")
    assert found.names == ("West", "East")
    np.testing.assert_allclose(found.degrees, STATIONS[["lat", "lon"]], atol=1e-6)


def test_one_of_several_layers_or_sheets_can_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for layer, rows in (("now", STATIONS), ("then", STATIONS[1:])):
            write_points(tmp_path / "all.gpkg", rows, layer=layer)
            rows.to_excel(book, sheet_name=layer, index=False)
    with pytest.raises(InputError, match="several layers: now, then"):
        read_sites(StationSource(file=tmp_path / "all.gpkg"))
    for name in ("all.gpkg", "all.xlsx"):
        assert read_sites(StationSource(file=tmp_path / name, layer="Then")).names == ("East",)
        with pytest.raises(InputError, match="now, then"):
            read_sites(StationSource(file=tmp_path / name, layer="soon"))


def test_every_folder_of_a_kml_file_is_read(tmp_path):
    (tmp_path / "d.kml").write_text(
        kml(placemark("West", 45, -94, 1), placemark("East", 45, -93, 1))
    )
    assert read_areas(AreaSource(file=tmp_path / "d.kml")).names == ("West", "East")


def test_a_file_in_an_archive_that_points_at_another_is_not_followed(tmp_path):
    (target := tmp_path / "d.kml").write_text(kml(placemark("West", 45, -94, 1)))
    layer = f'<OGRVRTLayer name="F0"><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>'
    pointer = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    (tmp_path / "d.vrt").write_text(pointer)
    assert read_areas(AreaSource(file=tmp_path / "d.vrt")).names == ("West",)
    (tmp_path / "d.zip").write_bytes(zipped(**{"d.vrt": pointer}))
    with pytest.raises(InputError, match="cannot be read as a map layer"):
        read_areas(AreaSource(file=tmp_path / "d.zip"))
