"""What a posting aims at: how far a post covers, and what a call is worth after each drive."""

from dataclasses import replace

import numpy as np

from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.objective import Objective
from sim.engines.roster import roster_of
from sim.model.posting import STAY_HOME, Nesting, Posting
from sim.plans.placement import Placement
from sim.system import System

_CALLS = 20_000


def aimed(
    posting: Posting, system: System, plan: Placement, objective: Objective, standard: float
) -> Posting:
    """The posting with its radius, busy fraction and covering model, as for this plan."""
    # A fixed seed, since these draws only tabulate the model's distributions.
    stream = draw_stream(system, np.random.SeedSequence(0), days_holding(system, _CALLS))
    plan = replace(plan, posting=STAY_HOME)
    objective = replace(objective, focus=objective.focus._replace(vehicle=posting.vehicle))
    outcome, roster = run_compiled(system, plan, stream), roster_of(system, plan)
    assert outcome.work
    ours = np.flatnonzero(roster.vehicle[: roster.own] == posting.vehicle)
    on_duty = roster.duty[:, ours].mean(axis=0).sum() * (stream.end - stream.start)
    busy = float(np.clip(outcome.work.busy[ours].sum() / on_duty, 0.05, 0.9))

    drives = np.linspace(0, np.sqrt(np.quantile(system.travel, 0.9)), 150) ** 2
    loss = objective.expected_loss(
        drives, objective(stream, outcome.response - outcome.wait), stream
    )
    # A slight slope keeps nearer better where the loss has levelled out.
    loss = (loss - loss[0]) / (np.ptp(loss) or 1) + 0.02 * np.sqrt(drives / max(drives[-1], 1e-9))
    nesting = Nesting(
        drives=tuple(drives.tolist()), worth=tuple((loss[-1] - loss).tolist()), anchor=1 - busy
    )
    # A post covers what it reaches in time as often as not.
    calls = stream.measured(objective.focus)
    reach = (standard - stream.delay[calls]) / np.maximum(stream.travel_factor[calls], 1e-9)
    radius = float(np.median(reach[reach > 0])) if (reach > 0).any() else 0.0
    return replace(posting, radius=radius, busy=busy, nesting=nesting)
