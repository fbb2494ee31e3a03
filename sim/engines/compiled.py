"""The compiled engine: the same answers as `process.py`, a few hundred times as fast."""

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.kernel.setting_up import run_kernel
from sim.engines.plain import serve_in_order
from sim.engines.process import run_simpy
from sim.engines.streams import CallStream, Outcome
from sim.plans.placement import Placement
from sim.system import System


def run_compiled(
    system: System, plan: Placement, stream: CallStream, lose: bool = False
) -> Outcome:
    """Simulate a plan. With `lose`, a call that finds no free unit is lost instead of waiting."""
    if not any(plan.units):
        return Outcome.all_lost(len(stream))
    if not _is_plain(system, plan, stream):
        return run_kernel(system, plan, stream, lose)
    unit, wait = np.full(len(stream), -1, np.int32), np.zeros(len(stream))
    return Outcome(unit, wait, _serve(system, plan, stream, lose, (unit, wait)))


def compiled_responses(system: System, plan: Placement, stream: CallStream) -> Floats:
    """Just the response times, which for the paper's service take less time to find."""
    if any(plan.units) and _is_plain(system, plan, stream):
        return _serve(system, plan, stream, False, (None, None))
    return run_compiled(system, plan, stream).response


def _is_plain(system: System, plan: Placement, stream: CallStream) -> bool:
    return not (system.operations or stream.detail or plan.own_crews or plan.posting or plan.policy)


def _serve(
    system: System,
    plan: Placement,
    stream: CallStream,
    lose: bool,
    records: tuple[Ints, Floats] | tuple[None, None],
) -> Floats:
    sites, units = np.array(plan.sites), np.array(plan.units)
    calls = stream.ready, stream.handling, stream.point, stream.turnout, stream.travel_factor
    return serve_in_order(
        system.travel, sites, units, *calls, stream.scene, lose, stream.travel_extra, *records
    )


def run_plan(system: System, plan: Placement, stream: CallStream, lose: bool = False) -> Outcome:
    """Simulate a plan on the compiled engine, or on SimPy if it has a policy written in Python."""
    return (run_simpy if plan.in_python else run_compiled)(system, plan, stream, lose)
