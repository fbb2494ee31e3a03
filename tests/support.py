"""Small systems, streams and study folders for the tests."""

import itertools
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from metamodel.features import PlanFeatures
from metamodel.scoring import Scorer
from metamodel.space import PlanSpace
from optimize.question import SearchTask
from sim.engines.objective import Objective
from sim.engines.streams import CallStream, Detail
from sim.geo.demand import Demand
from sim.geo.routing import Routes, StraightRouter
from sim.geo.ways import Ways
from sim.model.operations import Operations
from sim.model.presets import PRESETS
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.placement import Placement
from sim.system import System

ROOT = Path(__file__).resolve().parent.parent
EXPORTS = ROOT / "tests" / "data" / "exports"
MODEL = PRESETS["st-louis-county-12"]


def real_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        # Where there is a folder of shared data, a missing data set is a failure, not a skip.
        assert not (os.environ.get("CI") and folder.parent.is_dir()), f"{folder} is missing"
        pytest.skip("the real data sets are not here")
    return folder


def find_chromium():
    for name in ("chromium", "chromium-browser", "google-chrome"):
        if path := shutil.which(name):
            return path
    assert not os.environ.get("CI"), "chromium is missing"
    pytest.skip("needs chromium on the PATH")


def seed(number=0):
    return np.random.SeedSequence(number)


def matrix_system(travel, between=None, **operations):
    """A system that is nothing but its matrix, the minutes `between` its sites, and operations."""
    travel = np.array(travel, np.float32, order="C")
    demand = Demand.of(np.arange(2.0 * travel.shape[1]).reshape(-1, 2), np.ones(travel.shape[1]))
    extra = replace(Operations.plain(MODEL), **operations) if operations else None
    between = np.array(np.zeros((len(travel),) * 2) if between is None else between, float)
    ways = Ways.of(Routes(between, between / 2), between)
    sites = np.column_stack([np.arange(len(travel)) % len(between), np.zeros(len(travel))])
    return System(MODEL, demand, sites, travel, extra, ways=ways)


def stream_of(ready, *, start=0.0, end=None, **given):
    """Calls with the given parts; the rest take no time, at point 0."""
    ready = np.array(ready, float)

    def part(name, default, kind):
        return np.broadcast_to(given.get(name, default), ready.shape).astype(kind)

    stream = CallStream(
        ready,
        part("handling", 0, float),
        part("point", 0, np.int32),
        part("turnout", 0, float),
        part("travel_factor", 1, float),
        part("scene", 0, float),
        start,
        end or float(ready[-1]) + 1,
    )
    plain = Detail.plain(stream)
    extra = {
        name: part(name, 0, getattr(plain, name).dtype) for name in Detail._fields if name in given
    }
    return replace(stream, detail=plain._replace(**extra)) if extra else stream


def poisson_times(rate, count, rng):
    return np.cumsum(rng.exponential(1 / rate, count))


def scattered_system(rng, sites=12, points=60, width=20.0, calls_per_year=None):
    xy, site_xy = rng.uniform(0, width, (points, 2)), rng.uniform(0, width, (sites, 2))
    model = MODEL.grown(calls_per_year / MODEL.calls_per_year) if calls_per_year else MODEL
    travel = model.travel.typical(StraightRouter().towards(xy)(site_xy))
    return System(model, Demand.of(xy, rng.gamma(2, 1, points)), site_xy, travel)


def free_rules(system, units, **changes):
    count = len(system.sites)
    current = Placement.of(np.arange(len(units)), units)
    return replace(
        Constraints(current, np.ones(count, bool), np.full(count, UNLIMITED), len(units)), **changes
    )


def random_rules(system, rng, today=3):
    """Any mixture of a planner's constraints that can be met."""
    count = len(system.sites)
    units = rng.integers(1, 3, today)
    capacity = rng.integers(1, 4, count)
    capacity[:today] = np.maximum(capacity[:today], units)
    allowed = rng.random(count) < 0.75
    allowed[-1] = True
    add, close = int(rng.integers(2)), int(rng.integers(2))
    fleet = today + add - close + 1 if rng.random() < 0.3 else None
    if fleet:
        capacity = np.maximum(capacity, 2)
    keep = (int(rng.integers(today)),) if rng.random() < 0.4 else ()
    return free_rules(
        system,
        units,
        allowed=allowed,
        capacity=capacity,
        move=int(rng.integers(today + 1)),
        add=add,
        close=close,
        keep=keep,
        fleet=fleet,
    )


def breaches(plan, rules):
    """The constraints that a plan breaks, worked out apart from `Constraints.admits`."""
    homes, found = rules.current.sites, []
    staffed = [n for n, units in enumerate(plan.units) if units]
    new = [n for n in staffed if n >= len(homes) or plan.sites[n] != homes[n]]
    own = rules.current.units + (rules.new_units,) * rules.add
    # Units change station where buildings would otherwise trade places, so only their total is set.
    closing = itertools.combinations(rules.current.units, rules.close)
    checks = {
        "add": sum(n >= len(homes) for n in staffed) == rules.add,
        "close": sum(n < len(homes) for n in staffed) == len(homes) - rules.close,
        "move": sum(n < len(homes) for n in new) <= rules.move,
        "keep": all(n in staffed and n not in new for n in rules.keep),
        "allowed": all(rules.allowed[plan.sites[n]] for n in new),
        "capacity": all(plan.units[n] <= rules.capacity[plan.sites[n]] for n in staffed),
        "shared site": len({plan.sites[n] for n in staffed}) == len(staffed),
        "units": sum(plan.units) == rules.fleet
        if rules.fleet
        else sum(own) - sum(plan.units) in map(sum, closing),
    }
    found += [name for name, holds in checks.items() if not holds]
    return found


def task_for(system, rules, objective=None, **scoring):
    objective = objective or Objective()
    space = PlanSpace(rules, system.sites, PlanFeatures.of(system, rules, objective.focus))
    return SearchTask(Scorer(system, objective, **scoring), space)


def copy_study(folder, extra="", name="clean"):
    """A copy of one of the small exports, with more lines in its study file."""
    shutil.copytree(EXPORTS / name, folder, dirs_exist_ok=True)
    study = Path(folder) / "study.toml"
    study.write_text(f"{study.read_text()}\n{extra}\n", encoding="utf-8")
    return study


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def command(*arguments):
    return [sys.executable, "-m", "ambusite", *map(str, arguments)]


def ambusite_cli(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, encoding="utf-8", **options
    )
