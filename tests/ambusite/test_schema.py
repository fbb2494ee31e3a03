import json
import shutil

import jsonschema
import pytest

import ambusite
from ambusite.results.study import results_schema
from tests.support import ROOT, edit

SCHEMA = json.loads((ROOT / "docs" / "results.schema.json").read_text(encoding="utf-8"))
STORED = ROOT / "tests" / "data" / "stored" / "format-1" / "out"


def test_the_published_schema_lists_the_fields_of_the_typed_results():
    """If this fails, run scripts/results_schema.py."""

    def fields(schema):
        records = {"": schema, **schema["$defs"]}
        return {
            name: set(record.get("properties", ())) for name, record in records.items() if record
        }

    assert fields(SCHEMA) == fields(results_schema())


def test_results_of_today_and_of_format_1_meet_the_schema_and_wrong_ones_do_not(finished):
    for folder in (STORED, finished[1]):
        results = ambusite.read_results(folder)
        jsonschema.validate(results, SCHEMA)
        assert set(results) <= set(SCHEMA["properties"])
    results["plans"]["current"]["change_ci"] = 0.0
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(results, SCHEMA)


def test_damaged_results_are_refused_by_the_part_that_is_wrong(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    edit(out / "results.json", '"geography"', '"geology"')
    with pytest.raises(ambusite.InputError, match="geography is missing"):
        ambusite.report(out)
