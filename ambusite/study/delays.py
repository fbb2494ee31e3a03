"""A delay in a study file: its mean alone, or a table that names its distribution."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from ambusite.study.base import Minutes, Section
from sim.model.distributions import Family


class DelayTable(Section):
    """A distribution by its mean, and by its standard deviation or its shape if it has one."""

    distribution: Family
    mean: Minutes
    sd: Annotated[Minutes, Field(gt=0)] | None = None
    shape: Annotated[float, Field(ge=0.1, le=1000)] | None = None

    @model_validator(mode="after")
    def _parameters_suit_the_family(self) -> Self:
        given = [key for key in ("sd", "shape") if getattr(self, key)]
        takes = {"gamma": "sd or shape", "weibull": "sd or shape", "lognormal": "sd"}
        wanted = takes.get(self.distribution)
        if wanted and (len(given) != 1 or given[0] not in wanted):
            raise ValueError(f"needs {wanted} beside the mean, for a {self.distribution}")
        if given and not wanted:
            raise ValueError(f"takes only a mean, since it is {self.distribution}")
        if not self.mean and self.distribution != "fixed":
            raise ValueError("needs a mean above zero")
        if self.sd and not 0.002 <= self.sd / self.mean <= 20:
            raise ValueError("needs an sd from 0.002 to 20 times its mean")
        return self


def _delay(number: Any) -> BeforeValidator:
    """Check a value as a table or as this kind of number, so that an error speaks of only one."""

    def check(value: object) -> object:
        is_table = isinstance(value, Mapping | DelayTable)
        if isinstance(value, Mapping) and isinstance(value.get("distribution"), str):
            value = {**value, "distribution": value["distribution"].lower()}
        try:
            return TypeAdapter(DelayTable if is_table else number).validate_python(value)
        except ValidationError as error:
            problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            key = "".join(map(str, problem["loc"]))
            reason = {
                "missing": f"needs a {key}",
                "extra_forbidden": f'has no key "{key}"; it takes distribution, mean, sd and shape',
            }.get(problem["type"], f"{key} {problem['msg']}".strip())
            raise ValueError(reason.removeprefix("Value error, ")) from None

    return BeforeValidator(check)


Delay = Annotated[float | DelayTable, _delay(Annotated[Minutes, Field(gt=0)])]
DelayOrNothing = Annotated[float | DelayTable, _delay(Minutes)]
