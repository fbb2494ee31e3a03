"""A SimPy process of the user's own, and what it may see and do in a run."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import simpy

from sim.errors import InputError

if TYPE_CHECKING:
    from sim.engines.fleet import Unit
    from sim.engines.streams import CallStream

Process: TypeAlias = Generator[simpy.Event, Any, None]


class UnitState(NamedTuple):
    """A unit at one moment. Its numbers are those of a `Candidate` and a `Request`."""

    unit: int
    station: int
    vehicle: int
    on_shift: bool
    on_call: bool
    out_of_service: bool


class Run:
    """One simulated run, as a process of your own sees it.

    `env` is its SimPy environment, whose time is in minutes from a Monday's midnight. `rng` is a
    numpy generator that draws the same numbers for every plan that meets the same calls.
    """

    def __init__(
        self,
        env: simpy.Environment,
        rng: np.random.Generator,
        units: Sequence[Unit],
        hold: Callable[[Unit, float], Process],
    ) -> None:
        self.env, self.rng, self._units, self._hold = env, rng, units, hold

    @property
    def units(self) -> range:
        """The numbers of the plan's units."""
        return range(len(self._units))

    def state(self, unit: int) -> UnitState:
        """What a unit is doing now.

        Args:
            unit: its number.
        """
        one, now = self._unit(unit), self.env.now
        doing = one.on_shift(now), one.call is not None, one.holds > 0
        return UnitState(one.number, one.station, one.vehicle, *doing)

    def out_of_service(self, unit: int, minutes: float) -> simpy.Process:
        """Send a unit to no more calls until it is back, and give the event of its return.

        Args:
            unit: its number.
            minutes: how long it stays out, counted from the end of any call that it is on.
        """
        if not (isinstance(minutes, Real) and minutes >= 0):
            raise InputError(f"A unit cannot be out of service for {minutes!r} minutes.")
        return self.env.process(self._hold(self._unit(unit), float(minutes)))

    def _unit(self, number: int) -> Unit:
        if not (isinstance(number, int | np.integer) and number in self.units):
            raise InputError(f"The plan has units 0 to {len(self._units) - 1}, and no {number!r}.")
        return self._units[number]


OwnProcess: TypeAlias = Callable[[Run], Process | None]
"""A generator function, or a function that starts its own processes with `run.env.process`."""


def start_own(
    process: OwnProcess,
    env: simpy.Environment,
    stream: CallStream,
    units: Sequence[Unit],
    hold: Callable[[Unit, float], Process],
) -> None:
    """Start a user's process, with a generator that is seeded by the stream's first calls."""
    rng = np.random.default_rng(stream.ready[:4].view(np.uint64).tolist())
    started = process(Run(env, rng, units, hold))
    if isinstance(started, Generator):
        env.process(started)
    elif started is not None:
        raise InputError(f"A process must yield SimPy events, and this one returned {started!r}.")
