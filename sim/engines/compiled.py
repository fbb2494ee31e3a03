"""The compiled engine: the same answers as `process.py`, a few hundred times as fast."""

import numpy as np

from sim.engines.kernel.setting_up import run_kernel
from sim.engines.outcome import Outcome
from sim.engines.plain import serve_in_order
from sim.engines.streams import CallStream
from sim.placement import Placement
from sim.system import System


def run_compiled(
    system: System, plan: Placement, stream: CallStream, lose: bool = False
) -> Outcome:
    """Simulate a plan. With `lose`, a call that finds no free unit is lost instead of waiting."""
    if not any(plan.units):
        return Outcome.all_lost(len(stream))
    if system.operations or stream.detail or plan.own_crews or plan.posting:
        return run_kernel(system, plan, stream, lose)
    sites, units = np.array(plan.sites), np.array(plan.units)
    calls = stream.ready, stream.handling, stream.point, stream.turnout, stream.travel_factor
    return Outcome(
        *serve_in_order(
            system.travel, sites, units, *calls, stream.scene, lose, stream.travel_extra
        )
    )
