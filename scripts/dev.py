"""Set up a virtual environment in the checkout, then run the demo, app, tests or linters."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
TOOLS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(TOOLS / "python")
OLDEST_PYTHON = (3, 11)


def run(*command: str, folder: Path = ROOT) -> None:
    try:
        status = subprocess.call(command, cwd=folder)
    except KeyboardInterrupt:
        status = 130
    if status:
        sys.exit(status)


def install(extra: str) -> None:
    """Install the project with an extra, unless that was done since pyproject.toml changed."""
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv; this takes a minute or two.", file=sys.stderr, flush=True)
    if not any(TOOLS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    target = f".[{extra}]" if extra else "."
    run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", target)
    stamp.write_text(wanted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["demo", "app", "test", "lint"])
    parser.add_argument("options", nargs=argparse.REMAINDER, help="passed to the command or pytest")
    arguments = parser.parse_args()
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"ambusite needs Python 3.11 or later; this is {sys.version.split()[0]}.")

    commands = {"demo": ["demo"], "app": ["serve", "--demo"]}
    install("" if arguments.task in commands else "dev")
    if command := commands.get(arguments.task):
        run(PYTHON, "-m", "ambusite", *command, *arguments.options, folder=Path.cwd())
    elif arguments.task == "test":
        # The test workers already fill the cores, so idle BLAS threads would only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        usual = "-n", "2", "--dist", "worksteal", "-m", "not slow"  # A later -m replaces this one.
        run(PYTHON, "-m", "pytest", *usual, *arguments.options)
    else:
        run(PYTHON, "-m", "ruff", "check", ".")
        run(PYTHON, "-m", "ruff", "format", "--check", ".")
        run(PYTHON, "-m", "mypy")
        run(str(TOOLS / "lint-imports"))
        if not (npm := shutil.which("npm")):
            sys.exit("The Python is in order. Checking the app's JavaScript needs Node and npm.")
        run(npm, "install", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts")
        run(npm, "run", "--silent", "lint")


if __name__ == "__main__":
    main()
