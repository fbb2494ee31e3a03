"""What calibration found in the log, in plain words and with its size."""

from collections.abc import Iterator

import numpy as np

from ambusite.describing.stations import station_findings
from ambusite.phrases import count, listed
from ambusite.results.calibration import HabitRow, SuspectStamps
from ambusite.service.service import Service
from sim.calibration.data import CalibrationData
from sim.calibration.learning import LearnedHabits
from sim.calibration.model_selection import Addition
from sim.model.service import Model
from sim.system import System


def habits_found(service: Service) -> tuple[HabitRow, ...]:
    """Each addition to the paper's model that was kept."""
    learned, data, scores = (
        service.calibrated.learned,
        service.data,
        service.calibrated.scores,
    )
    if not (learned and data):
        return ()
    model = service.system.model
    found = (
        *_driving(model, learned, data),
        *station_findings(service),
        *_jobs(service.system),
        *_dispatch(model, learned),
        *_calls(model, data),
    )
    return tuple(HabitRow(name=name, text=text, evidence=scores.get(name)) for name, text in found)


def suspect_stamps(service: Service) -> SuspectStamps | None:
    """The suspect stamps among the measured incidents, and the log's figures with and without."""
    suspects, calls = service.suspects, service.study.calls
    if not (suspects and calls):
        return None
    log = suspects.log
    measured = log.first & ~log.background & np.isfinite(log.response)
    kinds = {
        "arrival stamped seconds before leaving the scene": suspects.late_arrival,
        "arrival stamped a second or two after assignment": suspects.no_drive,
        "arrival at an impossible speed": suspects.too_fast,
        "setting off stamped just before arriving": suspects.late_start,
    }
    counts = {
        kind: int((rows & measured).sum())
        for kind, rows in kinds.items()
        if (rows & measured).any()
    }
    believed = measured & ~suspects.false_arrival
    if not counts or not believed.any():
        return None
    before, after = (
        np.quantile(log.response[rows], [0.5, 0.9]).tolist() for rows in (measured, believed)
    )
    return SuspectStamps(
        counts=counts,
        share=float(1 - believed.sum() / measured.sum()),
        kept=calls.keep_suspect,
        median_before=before[0],
        median_after=after[0],
        p90_before=before[1],
        p90_after=after[1],
        unmeasured=int((suspects.false_arrival & log.first & ~measured).sum()),
    )


def suspects_sentence(found: SuspectStamps) -> str:
    """What was found, and what was done about it."""
    kinds = listed(
        [f"{count(number, 'call')} with {kind}" for kind, number in found.counts.items()]
    )
    done = (
        "They are kept, as asked"
        if found.kept
        else "They are set aside, unless [calls] keep_suspect is true"
    )
    further = (
        f" A further {found.unmeasured:,} false arrivals are on incidents that are not measured."
    )
    return (
        f"Some stamps cannot be true: {kinds}. {done}. Without the false arrivals "
        f"({found.share:.1%} of timed calls) the log's 90th percentile is {found.p90_after:.1f} "
        f"min, and with them {found.p90_before:.1f}.{further * bool(found.unmeasured)}"
    )


def _driving(
    model: Model, learned: LearnedHabits, data: CalibrationData
) -> Iterator[tuple[Addition, str]]:
    travel = model.travel
    if travel.terms:
        yield (
            "curve",
            (
                f"A drive takes {travel.terms[0]:.1f} min to start and then gathers speed, "
                "which fits better than the paper's curve."
            ),
        )
    if travel.added:
        yield (
            "added_delays",
            (
                f"Delays do not all grow with distance: about {travel.added.shares[3]:.0%} of "
                "what makes a slow trip slow would be the same on a trip of any length."
            ),
        )
    if learned.drives.pace:
        low, high = np.quantile(data.pace[np.isfinite(data.routes.minutes)], [0.1, 0.9])
        yield (
            "pace",
            (
                "Driving is slower in some places: a trip in the slowest tenth takes "
                f"{high / low - 1:.0%} longer than one as far in the quickest."
            ),
        )
    if daily := learned.drives.daily:
        slower = daily.slower.at(data.calls.xy[data.calls.placed][:: 1 + len(data.calls) // 10_000])
        low, high = np.quantile(slower, [0.1, 0.9])
        yield (
            "pace_by_time",
            f"From {daily.night.night_to}:00 to {daily.night.night_from}:00, drives to some places "
            f"slow down by {np.expm1(high - low):.0%} more than drives to others.",
        )
    if found := learned.returns:
        places = count(len(found.places), "place")
        where = f", and {found.share:.0%} of jobs end at {places} such as a hospital"
        yield (
            "from_the_road",
            f"Units are sent on while they drive back{where if len(found.places) else ''}.",
        )


def _jobs(system: System) -> Iterator[tuple[Addition, str]]:
    if system.job_by_place:
        order = np.argsort(system.job_factors)
        ends = np.searchsorted(np.cumsum(system.demand.share[order]), [0.1, 0.9])
        low, high = system.job_factors[order[ends]]
        yield (
            "job_by_place",
            f"Jobs last longer in some places: {high / low - 1:.0%} longer in the slowest tenth "
            "than in the quickest.",
        )


def _dispatch(model: Model, learned: LearnedHabits) -> Iterator[tuple[Addition, str]]:
    if learned.not_nearest is not None:
        yield (
            "who_went",
            (
                "The log does not say who went, so that is inferred from the order of the "
                f"calls. About {learned.not_nearest:.0%} were not answered from the nearest "
                "station."
            ),
        )
    if learned.habits and "job_length" in learned.habits.has:
        yield (
            "job_length",
            (
                f"The log has no clear times. Its calls show that a unit stays about "
                f"{learned.habits.job.mean:.0f} min after arriving."
            ),
        )
    if (away := model.absences) and learned.habits and "absences" in learned.habits.has:
        share = learned.habits.away_shares[~learned.habits.bases.outside].mean()
        yield (
            "absences",
            (
                f"On average a unit is away {share:.0%} of the time on work that the log "
                f"leaves out, for {away.minutes:.0f} min at a time."
            ),
        )
    if model.passing_over:
        yield (
            "passing_over",
            f"The nearest free unit is passed over on about {learned.passed_over:.0%} of calls.",
        )


def _calls(model: Model, data: CalibrationData) -> Iterator[tuple[Addition, str]]:
    by_hour = np.reshape(model.rhythm.hours if model.rhythm else [1] * 168, (7, 24)).mean(axis=0)
    if np.ptp(by_hour):
        yield (
            "hours",
            (
                "The call rate is fitted hour by hour. It is "
                f"{by_hour.max() / by_hour.min():.1f} times as high at {by_hour.argmax()}:00 as "
                f"at {by_hour.argmin()}:00."
            ),
        )
    if data.places_by_time:
        yield "places_by_time", "Calls come from different places at different times of day."
    if model.busy_days:
        yield (
            "days",
            f"Days differ: their call rates vary by about {model.busy_days.deviation:.0%} "
            "beyond chance.",
        )
