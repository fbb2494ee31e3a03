"""Adding to a fitted service the vehicle types that it lacks, and which a plan may bring."""

from dataclasses import replace

from sim.calibration.configuration import Configuration, StatedPriority
from sim.calibration.stated import stated_work
from sim.model.operations import Crew, Priority
from sim.system import System


def with_new_types(system: System, config: Configuration) -> System:
    """The system whose priorities may take the new types. Today's plan has none of those, and so
    works as it did."""
    if not (config.new_types and (operations := system.operations)):
        return system

    def crew(today: Crew) -> Crew:
        nobody = tuple((0,) * len(row) for row in today.on_duty[:1]) * len(config.new_types)
        return replace(today, on_duty=today.on_duty + nobody)

    added = list(enumerate(config.new_types, len(config.vehicles)))
    kinds = zip(operations.priorities, config.priorities, strict=True)
    operations = replace(
        operations,
        priorities=tuple(_priority(fitted, stated, config) for fitted, stated in kinds),
        vehicles=(*operations.vehicles, *(new.name for _, new in added)),
        crews=tuple(map(crew, operations.crews)),
        stand_down=(*operations.stand_down, *(n for n, new in added if new.stand_down)),
    )
    return replace(system, operations=operations)


def _priority(fitted: Priority, stated: StatedPriority, config: Configuration) -> Priority:
    work, types = list(fitted.work), len(config.vehicles) + len(config.new_types)
    for new in config.new_types:
        own = stated_work(fitted.work[new.like], new.times)
        own = stated_work(own, replace(stated.times, speed=None))  # It has that speed already.
        work.append(own if new.transports else replace(own, transport=None))
    needs = fitted.needs + (0.0,) * ((1 << types) - len(fitted.needs))
    return replace(fitted, work=tuple(work), needs=needs).taking(stated.vehicles)
