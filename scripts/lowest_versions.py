"""Run the quick tests with each dependency at the lowest version that pyproject.toml allows.

Use the oldest Python that the project supports, since old versions have no builds for new ones.
Further arguments go to pytest.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    pins = [requirement.replace(">=", "==") for requirement in needed]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        python = str(Path(folder, "Scripts" if os.name == "nt" else "bin", "python"))
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if status := subprocess.call([*install, "-e", ".[dev]", *pins], cwd=ROOT):
            return status
        # Another numba's code must not take the place of the checkout's own.
        settings = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
        tests = [python, "-m", "pytest", "-q", "-n", "2", "--dist", "worksteal", "-m", "not slow"]
        return subprocess.call([*tests, *sys.argv[1:]], cwd=ROOT, env=os.environ | settings)


if __name__ == "__main__":
    sys.exit(main())
