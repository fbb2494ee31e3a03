"""What the map page sends with each request."""

from datetime import date
from typing import Annotated

from pydantic import Field

from ambusite.results.base import Record
from ambusite.storage.drafts import Step


class Asking(Record):
    """A step, and the name of the station that the request is about, if any."""

    step: Step
    station: str = ""


class Shown(Record):
    """A plan as the page shows it."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    step: Step


class Chosen(Record):
    """Some plans, to be tried under a step's scenario. One that is given by its id, and not as it
    is shown, takes that step's posting too."""

    step: Step
    plans: Annotated[tuple[Shown | str, ...], Field(min_length=1, max_length=8)]


class Given(Record):
    """A batch of files that has been uploaded."""

    batch: str = "plan"


class Later(Given):
    """A later export, the plan that was carried out, and the first day under it."""

    plan: Shown
    since: date | None = None


class Typed(Record):
    """What was typed into a field."""

    text: Annotated[str, Field(max_length=2000)]


class Removal(Record):
    """A kept plan, as the page last saw it."""

    id: str
    revision: int
