"""A follow-up in words, and as a page."""

from collections.abc import Iterator

from ambusite.amounts import clock, duration, interval
from ambusite.phrases import count, some
from ambusite.reporting.page import templates
from ambusite.results.follow_up import FollowUp, FollowUpResults, PlaceRow, Promise
from optimize.decision import NOTICEABLE_MINUTES, Outcome, direction_of, is_steady, length_of

OUTCOMES: dict[Outcome | None, str] = {
    "as_promised": "as promised",
    "better": "better than promised",
    "worse": "worse than promised",
    "too_soon": "too soon to tell",
    "untouched": "no change, as promised",
    None: "too few calls",
}


def headline(found: FollowUp) -> str:
    """The verdict in a few words."""
    outcomes = {row.mean.outcome for row in found.ground}
    if found.still_working:
        return "The later log shows that the plan was not carried out in full"
    if not found.ground:
        return "The plan promised no noticeable change"
    if outcomes & {"better", "worse"} and not _steady(found):
        return "Too much else has changed to tell what the plan did"
    if {"better", "worse"} <= outcomes:
        return "Some places did better than promised, and some worse"
    if missed := outcomes & {"better", "worse"}:
        where = "" if len(outcomes) == 1 else " in some places"
        return f"The plan did {OUTCOMES[missed.pop()]}{where}"
    return "It is too soon to tell" if found.too_short else "The plan did what was promised"


def sentences(found: FollowUp) -> Iterator[str]:
    """What was promised and what happened where the plan changes things, and if that is unsure, how
    long a log would tell."""
    if found.still_working:
        yield f"It withdraws {some(found.still_working)}, which the log still shows at work."
    old, new = found.overall.mean_before, found.overall.mean_after
    yield f"As logged, the mean response time of all calls went from {clock(old)} to {clock(new)}."
    for row in sorted(found.ground, key=lambda row: row.name != found.lead):
        yield _compared(row, touched=abs(found.spillover) >= NOTICEABLE_MINUTES)
    if not found.too_short:
        return
    short = f"The later log, with {count(found.days_after, 'day')}, is too short to tell."
    lead = next(row for row in found.ground if row.name == found.lead)
    if found.days_needed:
        yield f"{short} About {length_of(found.days_needed)} would do."
    elif lead.mean.observed is None:
        yield f"{short} It has too few timed calls there even to say how long would do."
    else:
        yield (
            f"{short} Even five years would be, since the earlier log's sampling error and the "
            "drift between areas are too large beside the promise."
        )


def _steady(found: FollowUp) -> bool:
    return is_steady(found.control_change, found.spillover, found.overall.mean_before)


def _compared(row: PlaceRow, touched: bool) -> str:
    mean, promise = row.mean, "no figure was promised for the mean"
    if mean.promised is not None:
        way = "fall" if mean.promised < 0 else "rise"
        promise = f"the mean was to {way} by {duration(mean.promised)}"
        promise += " beside the control's" * touched
    if mean.observed is None:
        return f"{row.name.capitalize()}, {promise}."
    bounds, way = interval(mean.observed_range), "fell" if mean.observed < 0 else "rose"
    unsure = ", which may be chance" * (direction_of(mean.observed_range) == "unsure")
    return (
        f"{row.name.capitalize()}, {promise}. Beside the control's, it {way} by "
        f"{duration(mean.observed)} (95% range: {bounds}){unsure}."
    )


def control_sentence(found: FollowUp) -> str:
    """What the control is, and what was taken off."""
    touched = abs(found.spillover) >= NOTICEABLE_MINUTES
    how, share = "changes least" if touched else "leaves alone", found.control_share
    sentence = f"The control is the ground that the plan {how}, with {share:.0%} of timed calls."
    if found.control_change is not None:
        sentence += f" Its mean changed by {clock(found.control_change, True)} between the logs."
    if touched:
        sentence += (
            f" The plan itself was to change it by {clock(found.spillover, True)}, so that is "
            "taken off every promise, and the plan's whole effect cannot be observed."
        )
    if not _steady(found):
        sentence += (
            " It has drifted far more than areas usually do, and if the cause was local, every "
            "observed change is off by as much."
        )
    way = "more" if found.growth >= 1 else "fewer"
    return (
        f"{sentence} There are {abs(found.growth - 1):.0%} {way} calls a day. Observed changes are "
        "what is left once that drift and growth are taken off."
    )


def rows(found: FollowUp) -> list[PlaceRow]:
    """Every place, in the order in which they are shown."""
    return [*found.ground, found.overall, *found.districts]


def cells(promise: Promise) -> tuple[str, str, str, str]:
    """The promised change, the observed one and its range, and the outcome."""
    changes = clock(promise.promised, True), clock(promise.observed, True)
    unpromised = promise.promised is None and promise.observed is not None
    outcome = "no promise" if unpromised else OUTCOMES[promise.outcome]
    return *changes, interval(promise.observed_range), outcome


def render_follow_up(results: FollowUpResults) -> str:
    """The page, which needs nothing else."""
    found = results.follow_up
    scales = {}
    for figure in ("mean", "p90"):
        promises: list[Promise] = [getattr(row, figure) for row in rows(found)]
        ends = [
            x for p in promises for pair in (p.promised_range, p.observed_range) for x in pair or ()
        ]
        scales[figure] = min([*ends, -NOTICEABLE_MINUTES]), max([*ends, NOTICEABLE_MINUTES])
    return (
        templates()
        .get_template("follow-up.html")
        .render(
            results=results,
            found=found,
            headline=headline(found),
            sentences=list(sentences(found)),
            control=control_sentence(found),
            rows=rows(found),
            cells=cells,
            scales=scales,
        )
    )
