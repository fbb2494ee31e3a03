import pytest

import ambusite
from tests.support import copy_study, edit

NAMES = ("<script>alert(1)</script>", "=SUM(A1)", "[bold]Süd\x1b[31m")
SMALL = "[limits]\nsites = 60\n[search]\nsamples = 250\n"


@pytest.fixture
def study(tmp_path):
    return copy_study(tmp_path / "inputs", SMALL)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The study file and results folder of a run whose stations have awkward names."""
    folder = tmp_path_factory.mktemp("finished")
    study = copy_study(folder / "inputs", SMALL)
    for old, new in zip(("North", "Centre", "South"), NAMES, strict=True):
        edit(study.with_name("stations.csv"), old, new)
    calls = study.with_name("calls.csv")
    header, *rows = calls.read_text().splitlines()
    calls.write_text("\n".join([header, *(f"CASE-{row}" for row in rows)]))
    ambusite.run(study, out=folder / "out", effort="quick")
    return study, folder / "out"
