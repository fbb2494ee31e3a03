"""Running a plan on the engine that can simulate it."""

from sim.engines.compiled import run_compiled
from sim.engines.outcome import Outcome
from sim.engines.process import run_simpy
from sim.engines.streams import CallStream
from sim.plans.placement import Placement
from sim.system import System


def run_plan(system: System, plan: Placement, stream: CallStream, lose: bool = False) -> Outcome:
    """Simulate a plan on the compiled engine, or on SimPy if it has a policy written in Python."""
    return (run_simpy if plan.in_python else run_compiled)(system, plan, stream, lose)
