"""A user's own files may have the names of our packages."""

import subprocess
import sys

import pytest

import ambusite
from tests.support import ambusite_cli

SCRIPT = """
import sys
import sim  # Before ambusite.
import ambusite
import validation  # After it, and before its first use.

found = ambusite.simulate(sys.argv[1], replications=1)
try:
    ambusite.simulate("missing.toml")
except ambusite.InputError:
    assert "metamodel" not in sys.modules and "optimize" not in sys.modules
    import metamodel

    print(found["p90"], sim.NAME, validation.NAME, metamodel.NAME)
"""


@pytest.mark.slow
def test_a_script_beside_files_named_like_our_packages_gets_both(study, tmp_path):
    for name in ("sim", "validation", "metamodel"):
        (tmp_path / f"{name}.py").write_text(f"NAME = 'my-{name}'")
    (tmp_path / "optimize.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "optimize.py", study], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    p90, *names = done.stdout.split()
    assert float(p90) == pytest.approx(ambusite.simulate(study, replications=1)["p90"])
    assert names == ["my-sim", "my-validation", "my-metamodel"]

    done = ambusite_cli("simulate", "missing.toml", cwd=tmp_path)
    assert done.returncode == 2 and "does not exist" in done.stderr
