"""Finding time stamps that cannot be true, and setting them aside.

- an arrival within 30 s of leaving the scene: the response time is not used.
- an arrival within 2 s of the assignment: the same.
- an arrival that needs over 160 km/h from the nearest station, with 500 m allowed for a vague
  place: the same.
- a believable arrival after a drive that is too short: the response time stays, and is divided anew
  into turnout and drive.

The first needs a `left_scene` column. With a clock of whole minutes, only speeds are judged.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats
from sim.calibration.log import CallLog

_SECOND = 1 / 60
_LEAVING_WITHIN = 30 * _SECOND
_SHORTEST_DRIVE = 2 * _SECOND
_FASTEST_KMH = 160.0
_PLACE_ERROR_KM = 0.5


@dataclass(frozen=True)
class Suspects:
    """A log's suspect rows, by kind, and the `log` as it was stamped.

    late_arrival  the arrival is within seconds of leaving the scene
    no_drive      it is within a second or two of the assignment
    too_fast      no vehicle could have come so far since the assignment
    late_start    the arrival is believable, but not the drive, so setting off was stamped late
    """

    log: CallLog
    late_arrival: Bools
    no_drive: Bools
    too_fast: Bools
    late_start: Bools

    @property
    def false_arrival(self) -> Bools:
        return self.late_arrival | self.no_drive | self.too_fast


def find_suspects(log: CallLog, stations: Floats) -> Suspects:
    """Find arrivals stamped on leaving the scene, and drives that are too short to be true.

    A clock of whole minutes cannot tell these from quick work, so only its speeds are judged. A
    speed is measured from the nearest of the `stations`, to give the trip the benefit of the doubt.
    """
    seconds = log.tick < 1
    km = np.where(log.placed, KDTree(stations).query(np.nan_to_num(log.xy))[0], 0)
    least = (km - _PLACE_ERROR_KM) * 60 / _FASTEST_KMH - log.tick
    whole = log.travel + np.nan_to_num(log.turnout)
    late = (log.on_site <= _LEAVING_WITHIN + 1e-4) & seconds
    none = (whole <= _SHORTEST_DRIVE + 1e-4) & seconds & ~late
    fast = (whole < least) & ~(late | none)
    quick = (log.travel < least) | ((log.travel <= _SHORTEST_DRIVE + 1e-4) & seconds)
    return Suspects(log, late, none, fast, quick & ~(late | none | fast))


def set_aside(suspects: Suspects) -> CallLog:
    """The log without the times that false stamps spoil. Every row still counts as work.

    Where only setting off is false, the time from assignment to arrival is divided anew: the usual
    turnout, but at most half, and the rest for the drive.
    """
    log, false, late = suspects.log, suspects.false_arrival, suspects.late_start
    believed = log.turnout[np.isfinite(log.turnout) & ~false & ~late]
    whole = log.turnout + log.travel
    turnout = np.minimum(np.median(believed) if len(believed) else 0, whole / 2)
    return replace(
        log,
        response=np.where(false, np.nan, log.response),
        turnout=np.where(
            suspects.no_drive | suspects.too_fast, np.nan, np.where(late, turnout, log.turnout)
        ),
        travel=np.where(false, np.nan, np.where(late, whole - turnout, log.travel)),
        scene=np.where(suspects.late_arrival, np.nan, log.scene),
        on_site=np.where(suspects.late_arrival, np.nan, log.on_site),
    )
