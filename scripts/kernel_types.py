"""Write the list of kernels that a first run compiles ahead, with their arguments' types."""

import json
import tempfile
from pathlib import Path

import numpy as np
from numba import types

import ambusite
from ambusite.service.compiling import KERNELS, named
from ambusite.synthetic.demo import write_county

# The slowest comes first, and then those that take a second or more, as a run needs them.
SLOW = """
sim.engines.kernel.loop.serve sim.calibration.unit_filter.explain sim.geo.dijkstra.fastest_paths
sim.model.random_streams._renewals sim.engines.kernel.loop.muster sim.engines.measures._figures
sim.engines.percentile._around metamodel.space._place metamodel.features._features
metamodel.forest._predict validation.location.benefit._expected validation.location.benefit._gains
optimize.formula_terms.terms optimize.formula_terms.relocations validation.bound._losses
validation.bound._savings validation.hypercube.solution._spread
validation.hypercube.exact._balance
""".split()  # noqa: SIM905


def text_of(kind: types.Type) -> object:
    """What `type_of` reads."""
    if isinstance(kind, types.BaseNamedTuple):
        made = kind.instance_class
        return {f"{made.__module__}.{made.__name__}": [*map(text_of, kind)]}
    if isinstance(kind, types.BaseTuple):
        return [*map(text_of, kind)]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    return str(kind)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        study = write_county(Path(folder), np.random.SeedSequence(0), days=60)
        ambusite.run(study, out=Path(folder) / "out", effort="quick", jobs=1)
    lines = (
        f"{json.dumps(name)}: {json.dumps([*map(text_of, named(name).signatures[0])])}"
        for name in SLOW
    )
    KERNELS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
