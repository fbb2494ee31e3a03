"""Find where an ambulance service should put its stations. See `docs/python.md`."""

from importlib import import_module
from typing import TYPE_CHECKING

from ambusite.packages import LOWER_PACKAGES, VERSION, keep_apart

__version__ = VERSION
_LOWER_PREFIX = keep_apart()

if TYPE_CHECKING:
    from ambusite.api import (
        baselines,
        calibrate,
        campaign,
        demo,
        fit,
        follow_up,
        optimize,
        replicate,
        report,
        run,
        simulate,
        train,
        validate,
    )
    from ambusite.guessing.draft import init
    from ambusite.minimizing import minimize
    from ambusite.research.campaigns import Campaign, Metamodel, load_forest
    from ambusite.research.features import Layout
    from ambusite.research.search import Search
    from ambusite.service.service import Service
    from ambusite.stages.simulation import Replication
    from ambusite.storage.campaigns import read_campaign
    from ambusite.storage.results import read_results
    from ambusite.study.loading import load_study
    from ambusite.study.settings import Study
    from metamodel.experiment import Experiment
    from sim.engines.own_process import Run
    from sim.engines.policy import Candidate, Request, nearest_unit
    from sim.errors import InputError, StorageError
    from sim.model.posting import FreeUnit, Situation
    from sim.plans.plan import Plan

__all__ = [
    "Campaign",
    "Candidate",
    "Experiment",
    "FreeUnit",
    "InputError",
    "Layout",
    "Metamodel",
    "Plan",
    "Replication",
    "Request",
    "Run",
    "Search",
    "Service",
    "Situation",
    "StorageError",
    "Study",
    "baselines",
    "calibrate",
    "campaign",
    "demo",
    "fit",
    "follow_up",
    "init",
    "load_forest",
    "load_study",
    "minimize",
    "nearest_unit",
    "optimize",
    "read_campaign",
    "read_results",
    "replicate",
    "report",
    "run",
    "simulate",
    "train",
    "validate",
]

# Each name is imported when it is first used, so that `ambusite --help` loads no heavy library.
_HOMES = {
    **dict.fromkeys(("Campaign", "Metamodel", "load_forest"), "ambusite.research.campaigns"),
    "Experiment": "metamodel.experiment",
    "Layout": "ambusite.research.features",
    "Search": "ambusite.research.search",
    "Run": "sim.engines.own_process",
    "init": "ambusite.guessing.draft",
    "minimize": "ambusite.minimizing",
    "read_campaign": "ambusite.storage.campaigns",
    "read_results": "ambusite.storage.results",
    **dict.fromkeys(("InputError", "StorageError"), "sim.errors"),
    **dict.fromkeys(("Study", "load_study"), "ambusite.study.loading"),
    **dict.fromkeys(("Candidate", "Request", "nearest_unit"), "sim.engines.policy"),
    **dict.fromkeys(("FreeUnit", "Situation"), "sim.model.posting"),
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'ambusite' has no attribute {name!r}")
    home = _HOMES.get(name, "ambusite.api")
    return getattr(import_module(_LOWER_PREFIX * home.startswith(LOWER_PACKAGES) + home), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
