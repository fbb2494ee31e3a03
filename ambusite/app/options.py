"""What the command line tells the app."""

from dataclasses import dataclass

from ambusite.stages.effort import Effort


@dataclass(frozen=True)
class Options:
    """The work behind each answer, its seed, and the cores that it may use."""

    effort: Effort
    seed: int
    jobs: int
