"""What each scenario does to today's service, in words."""

from ambusite.amounts import figure, interval
from ambusite.reporting.effects import places_of
from ambusite.reporting.trust import plan_sentence
from ambusite.results.study import ScenarioResult, StudyResults


def effect_sentence(results: StudyResults, scenario: ScenarioResult) -> str:
    """A scenario's change in the objective, with today's stations and units."""
    effect, unit = scenario.effect, results.objective.unit
    if not effect:
        return ""
    subject = f'In "{scenario.name}", with today\'s stations and units'
    if effect.objective is None:
        return f"{subject}, the fleet cannot keep up with the calls."
    sentence = f"{subject}, the simulated {results.objective.label} is"
    sentence += f" {figure(effect.objective, unit)}"
    if effect.objective_change is None:
        return f"{sentence}."
    kind = "range" if results.calls and effect.objective_change_range else "interval"
    return (
        f"{sentence}, a change of {figure(effect.objective_change, unit, True)} "
        f"(95% {kind}: {interval(effect.objective_range, unit)})."
    )


def details(results: StudyResults, scenario: ScenarioResult) -> str:
    """What a scenario changes, who feels it most, and how far that can be trusted."""
    effect, parts = scenario.effect, [*scenario.changes]
    if effect and effect.change is not None:
        parts += [places_of(effect), plan_sentence(effect.trust)]
    return " ".join(filter(None, parts))
