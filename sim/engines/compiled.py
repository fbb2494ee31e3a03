"""The compiled engine: the same answers as `process.py`, a few hundred times as fast."""

import numpy as np

from sim.engines.dispatching import CallArrays, serve_in_turn
from sim.engines.outcome import Outcome
from sim.engines.plain import serve_in_order
from sim.engines.roster import roster_of
from sim.engines.streams import CallStream, Detail
from sim.placement import Placement
from sim.system import System


def run_compiled(
    system: System, plan: Placement, stream: CallStream, lose: bool = False
) -> Outcome:
    """Simulate a plan. With `lose`, a call that finds no free unit is lost instead of waiting."""
    if not any(plan.units):
        return Outcome.all_lost(len(stream))
    calls = (
        stream.ready,
        stream.handling,
        stream.point,
        stream.turnout,
        stream.travel_factor,
        stream.scene,
    )
    if system.operations is None and stream.detail is None and not plan.own_crews:
        sites, units = np.array(plan.sites), np.array(plan.units)
        return Outcome(
            *serve_in_order(system.travel, sites, units, *calls, lose, stream.travel_extra)
        )
    detail = stream.detail or Detail.plain(stream)
    away = np.zeros(1, bool) if stream.away is None else stream.away
    return serve_in_turn(
        system.travel, roster_of(system, plan), CallArrays(*calls, stream.extra, away), detail, lose
    )
