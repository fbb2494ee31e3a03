"""Where results go, and where they must not."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ambusite.study.settings import Study
from sim.errors import InputError

_NAME = "ambusite-results"
STUDIES = Path(_NAME) / "studies"
"""Where the app keeps the studies that it sets up."""


def default_folder(study: Study) -> Path:
    """The results folder for a study when the user names none.

    In the working folder, unless the inputs are there: nothing goes beside them unasked.
    """
    source = study.stations or study.demand
    assert source
    inputs = source.file.resolve().parent
    return (Path.home() if Path.cwd().resolve() == inputs else Path()) / _NAME / inputs.name


def protect_inputs(inputs: Iterable[Path], outputs: Sequence[Path]) -> None:
    """Refuse to write any output over one of the inputs."""
    for path in inputs:
        if any(output.exists() and output.samefile(path) for output in outputs):
            raise InputError(
                f"The results would overwrite {path}, which is one of the study's inputs. Choose "
                "another --out."
            )
