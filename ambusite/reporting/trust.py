"""How far the model and each prediction can be trusted, in words."""

from ambusite.amounts import clock, distance, duration
from ambusite.phrases import count, listed, some
from ambusite.results.plans import TrustRow, WeaknessRow
from ambusite.results.study import StudyResults
from validation.history.agreement import Agreement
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


def plan_sentence(trust: TrustRow | None, subject: str = "Its prediction") -> str:
    """Whether the evidence is good where a plan changes things, and if not, where and why."""
    if not trust or trust.verdict == "unfit":
        return ""
    if trust.verdict == "sound":
        return f"{subject} is judged sound, by the log's evidence where response times change."
    causes = dict.fromkeys(map(_cause, trust.weaknesses))
    return f"{subject} is doubtful, and its range is wider, because {listed([*causes][:3])}."


def stations_sentence(results: StudyResults, name: str) -> str:
    """How the model fares against the log at those of today's stations that a plan changes."""
    if not (history := results.history) or history.verdict == "unfit":
        return ""
    today = {station.name for station in results.plans["current"].stations}
    changed = [c.station for c in results.plans[name].changes if c.station in today]
    checks = {check.name: check for check in history.by_station}
    groups = {
        "matches the log at {}": [n for n in changed if n in checks and not checks[n].misses],
        "misses the log at {}": [
            _miss(checks[n]) for n in changed if n in checks and checks[n].misses
        ],
        "is unchecked at {}, for lack of timed calls": [n for n in changed if n not in checks],
    }
    parts = [text.format(some(names, 3)) for text, names in groups.items() if names]
    return f"Of the stations that it changes, the model {'; it '.join(parts)}." if parts else ""


def _miss(check: Agreement) -> str:
    figure, made, real = "90th percentile", check.simulated_p90, check.observed_p90
    if figure not in check.misses:
        figure, made, real = "median", check.simulated_median, check.observed_median
    return (
        f"{check.name} (its timed calls' {figure} is {clock(real)}, and {clock(made)} in the model)"
    )


def plan_evidence(results: StudyResults, name: str) -> str:
    """The evidence for one plan's prediction."""
    subject = f"The prediction for {name}" if results.proposals[1:] else "This plan's prediction"
    plan = results.plans[name]
    verdict = "" if plan.change is None else plan_sentence(plan.trust, subject)
    return f"{verdict} {stations_sentence(results, name)}".strip() if verdict else ""


def _cause(weak: WeaknessRow) -> str:
    if weak.cause == "who_went":
        return "the log does not say which unit went"
    if weak.cause == "misfit":
        way = "slower" if weak.off > 0 else "quicker"
        return f"the model is up to {abs(weak.off):.0%} {way} than the log around {weak.station}"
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
    today, calls, history = results.plans["current"], results.calls, results.history
    sentences = [history_sentence(history)]
    if own := plan_evidence(results, results.lead):
        overall = sentences[0].replace("The model", "Over the whole service, the model", 1)
        sentences = [own, overall] if history and history.matches else [sentences[0], own]
    if results.model.given and not history:
        sentences.append(f"Its times are those of {results.model.given}, so yours may differ much.")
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
