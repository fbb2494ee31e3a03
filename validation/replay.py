"""The log's own calls, run again under any plan."""

import numpy as np

from sim.calibration.data import CalibrationData
from sim.engines.drawing import replay_stream
from sim.engines.streams import CallStream
from sim.system import System


def logged_stream(
    system: System, data: CalibrationData, seed: np.random.SeedSequence
) -> CallStream:
    """The log's calls as a stream. The system's first sites are today's stations."""
    calls, point = data.calls, data.point
    known = (calls.station >= 0) & (point >= 0)
    drive = np.where(known, system.travel[calls.station, point], np.nan)
    return replay_stream(system, calls, point, drive, seed)
