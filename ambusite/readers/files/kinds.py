"""Telling what a file is from its first bytes."""

import re
import zipfile
from enum import Enum
from pathlib import Path

from ambusite.decoding import decode
from sim.errors import InputError

_HEAD_BYTES = 8192


class Kind(Enum):
    """A kind of file, by the words for it in a message."""

    TEXT = "a table of text"
    JSON = "JSON"
    WORKBOOK = "a workbook"
    PARQUET = "Parquet"
    NEMSIS = "NEMSIS XML"
    OSM = "OpenStreetMap data"
    PBF = "OpenStreetMap data in PBF form"
    KML = "KML"
    GML = "GML"
    GPX = "GPX"
    SHAPEFILE = "a shapefile"
    DBASE = "a dBASE table"
    GEOPACKAGE = "a GeoPackage or SQLite database"
    FLATGEOBUF = "FlatGeobuf"
    GEODATABASE = "a geodatabase"
    FOLDER = "a folder"
    ZIP = "a zip archive"
    TAR = "a tar archive"
    GZIP = "a gzip archive"
    BZIP2 = "a bzip2 archive"
    XZ = "an xz archive"
    XML = "XML of a kind that ambusite does not know"
    HTML = "a web page, perhaps saved in place of the download"
    PDF = "a PDF document"
    OFFICE = "a Word or PowerPoint document"
    PICTURE = "a picture"
    ACCESS = "a Microsoft Access database"
    PACKED = "a 7-Zip, RAR or Zstandard archive"
    STATISTICS = "a SAS, SPSS, Stata, R or Arrow data file"
    POINTER = "a Git LFS pointer, and not the file that it points to"
    BINARY = "a binary file of a kind that ambusite does not know"


# The ending that GDAL expects of each kind that it reads.
LAYER_SUFFIXES = {
    Kind.KML: ".kml",
    Kind.GML: ".gml",
    Kind.GPX: ".gpx",
    Kind.SHAPEFILE: ".shp",
    Kind.DBASE: ".dbf",
    Kind.GEOPACKAGE: ".gpkg",
    Kind.FLATGEOBUF: ".fgb",
    Kind.GEODATABASE: ".gdb",
    Kind.JSON: ".json",
}
_SIGNATURES = {
    Kind.ZIP: rb"PK(\x03\x04|\x05\x06)",
    Kind.GZIP: rb"\x1f\x8b",
    Kind.BZIP2: rb"BZh[1-9](1AY&SY|\x17rE8P)",
    Kind.XZ: rb"\xfd7zXZ\0",
    Kind.TAR: rb".{257}ustar(\0|  \0)",
    Kind.PARQUET: rb"PAR1[\0-\x1f]",
    Kind.WORKBOOK: rb"\xd0\xcf\x11\xe0",
    Kind.PBF: rb"\0\0\0.\n\tOSMHeader",
    Kind.SHAPEFILE: rb"\0\0\x27\x0a",
    Kind.DBASE: rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    Kind.GEOPACKAGE: rb"SQLite format 3\0",
    Kind.FLATGEOBUF: rb"fgb\x03",
    Kind.PDF: rb"%PDF-",
    Kind.PICTURE: rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    Kind.ACCESS: rb"\0\x01\0\0Standard (Jet|ACE)",
    Kind.PACKED: rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    Kind.STATISTICS: rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*|\$FL[23]|<stata_dta>|RD[XA][23]\n"
    rb"|ARROW1\0",
    Kind.POINTER: rb"version https://git-lfs",
}
_ROOTS = {
    "kml": Kind.KML,
    "osm": Kind.OSM,
    "gpx": Kind.GPX,
    "featurecollection": Kind.GML,
    "emsdataset": Kind.NEMSIS,
    "patientcarereport": Kind.NEMSIS,
    "html": Kind.HTML,
    "table": Kind.HTML,
}


def require_file(path: Path) -> None:
    """Refuse a path that cannot be read as a file, saying why."""
    if not path.exists():
        raise InputError(f"The file {path} does not exist. Paths are relative to the study file.")


def kind_of(path: Path) -> Kind:
    """What a file or folder holds, whatever its name."""
    if path.is_dir():
        return Kind.GEODATABASE if any(path.glob("*.gdbtable")) else Kind.FOLDER
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return _kind_of_zip(path) if kind is Kind.ZIP else kind
    text = _opening(head, path)
    if len(re.findall("[\0-\x08\x0e-\x19]", text.rstrip("\0"))) > 3 + len(text) / 20:
        return Kind.BINARY
    if re.match(r'\x1e?\{\s*["}]|\[\s*([{\[\]]|$)', text):
        return Kind.JSON
    if re.match(r'(?i)<\?xml|<!doctype|<!--|<(html|table|kml|osm)\b|<[\w:]+\s[^>]*="|<ems', text):
        root = re.search(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)", re.sub(r"(?s)<!--.*?-->", "", text))
        return _ROOTS.get(root[1].lower() if root else "", Kind.XML)
    return Kind.TEXT


def _opening(head: bytes, path: Path) -> str:
    """The start of a file as text, which may be cut in the middle of a character."""
    for cut in (0, 2):
        try:
            return decode(head[: len(head) // 4 * 4 - cut] or head, path)[0].lstrip()
        except InputError:
            continue
    return head.decode("latin-1")


def _kind_of_zip(path: Path) -> Kind:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.lower() for name in archive.namelist()}
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return Kind.ZIP
    if names & {"xl/workbook.xml", "xl/workbook.bin"} or {"mimetype", "content.xml"} <= names:
        return Kind.WORKBOOK
    return Kind.OFFICE if "[content_types].xml" in names else Kind.ZIP
