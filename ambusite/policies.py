"""What a dispatch policy or a posting policy is written with."""

from sim.engines.policy import Candidate, Request, nearest_unit
from sim.model.posting import FreeUnit, Situation

__all__ = ["Candidate", "FreeUnit", "Request", "Situation", "nearest_unit"]
