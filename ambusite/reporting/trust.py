"""How far the model and each prediction can be trusted, in words."""

from ambusite.phrases import count, listed
from ambusite.reporting.amounts import distance, duration
from ambusite.results.plans import PlanResult, WeaknessRow
from ambusite.results.study import StudyResults
from validation.history.verdict import History

_MANY_FALSE = 0.05

_SHORT_LOG_DAYS = 60


def history_sentence(history: History | None) -> str:
    """Whether the model matches the log and, if it does not, its worst fault and the remedy."""
    if history is None:
        return "There is no call log, so the model could not be checked against history."
    check, days = history.overall, ""
    if history.verdict and history.held_out:
        check, days = history.held_out, "on days that it was not fitted to, "
    figures = (
        f"{days}its 90th percentile of timed calls is {duration(check.simulated_p90)}, and the "
        f"log's is {duration(check.observed_p90)}."
    )
    if history.matches:
        return f"The model matches history: {figures}"
    if not history.findings:
        return f"The model does not match history: {figures}"
    advice = (
        "Do not act on its figures"
        if history.verdict == "unfit"
        else "Treat its figures with caution"
    )
    return f"The model does not match history. {history.findings[0]} {advice}. {history.remedy}"


def plan_sentence(plan: PlanResult, subject: str = "Its prediction") -> str:
    """Whether the evidence is good where a plan changes things, and if not, where and why."""
    if not plan.trust or plan.trust.verdict == "unfit" or plan.change is None:
        return ""
    if plan.trust.verdict == "sound":
        return f"{subject} is sound: the model is well checked where the plan changes things."
    causes = dict.fromkeys(map(_cause, plan.trust.weaknesses))
    return f"{subject} is doubtful, and its range is wider, because {listed([*causes][:3])}."


def _cause(weak: WeaknessRow) -> str:
    if weak.cause == "who_went":
        return "the log does not say which unit went"
    if weak.cause == "misfit":
        way = "slower" if weak.off > 0 else "quicker"
        return f"around {weak.station} the model is up to {abs(weak.off):.0%} {way} than the log"
    if 2 * weak.timed > weak.calls:
        return f"the log has only {count(weak.timed, 'timed call')} around {weak.station}"
    some = f"{weak.timed:,} of {count(weak.calls, 'call')}"
    verb = "has" if weak.timed == 1 else "have"
    return f"only {some} around {weak.station} {verb} a usable time of arrival"


def is_trusted(results: StudyResults) -> bool:
    """Whether the model matches history, and the prediction for the lead plan is sound."""
    trust = results.plans[results.lead].trust
    return bool(
        results.history and results.history.matches and (not trust or trust.verdict == "sound")
    )


def trust_statement(results: StudyResults) -> str:
    """All that a reader must know before believing the answer."""
    sentences, calls = [history_sentence(results.history)], results.calls
    today, several = results.plans["current"], len(results.proposals or ()) > 1
    subject = f"The prediction for {results.lead}" if several else "This plan's prediction"
    if doubt := plan_sentence(results.plans[results.lead], subject):
        sentences.append(doubt)
    if today.stations and today.overloaded and not results.plans[results.lead].overloaded:
        sentences.append("Today's fleet cannot keep up with the calls, so no change can be given.")
    if results.engines and not results.engines.agree:
        sentences.append("Our two engines disagree on this plan, which is a fault in ambusite.")
    if calls and calls.suspect and calls.suspect.share >= _MANY_FALSE:
        done = "are kept" if calls.suspect.kept else "were set aside"
        sentences.append(
            f"{calls.suspect.share:.0%} of the log's arrival times cannot be true, and {done}."
        )
    if calls and calls.days < _SHORT_LOG_DAYS:
        sentences.append(
            f"The log has only {count(calls.days, 'day')}, which the range allows for."
        )
    if results.geography.unreachable_share >= _MANY_FALSE:
        sentences.append(
            f"{results.geography.unreachable_share:.0%} of calls are far from any road."
        )
    if (places := results.geography).zoned_km and places.zoned_share >= _MANY_FALSE:
        sentences.append(
            f"{places.zoned_share:.0%} of calls are known only by zone, so places are right to "
            f"about {distance(places.zoned_km, results.distance)}, and no site is surer than that."
        )
    if places.inferred_stations:
        sentences.append(
            f"The places of {count(places.inferred_stations, 'station')} were inferred from the "
            "log, and have not been checked."
        )
    return " ".join(sentences)
