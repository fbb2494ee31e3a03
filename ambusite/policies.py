"""What a user needs to write a dispatch policy."""

from sim.engines.policy import Candidate, Request, nearest_unit

__all__ = ["Candidate", "Request", "nearest_unit"]
