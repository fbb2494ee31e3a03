"""Each question against every plan that it allows, listed here apart from the search's rules."""

import itertools

import numpy as np
import pandas as pd
import pytest

import ambusite
from tests.towns import answer, scattered, town_study

BUSY_DAYS = {"preset": "st-louis-county-12"}  # Its calls come mostly by day.
PRICES = {"unit_hour": 100, "station": 300_000}
UNIT = 8760 * PRICES["unit_hour"]


def shares_of(total, parts, most=99):
    counts = itertools.product(range(1, min(total, most) + 1), repeat=parts)
    return (units for units in counts if sum(units) == total)


def moved(stations, rows, places):
    plan = stations.copy()
    plan.loc[list(rows), ["lat", "lon"]] = places[["lat", "lon"]].to_numpy()
    return plan


def anywhere(stations, sites):
    places = pd.concat([stations, sites], ignore_index=True)
    for rows in itertools.combinations(range(len(places)), len(stations)):
        for units in shares_of(stations["units"].sum(), len(stations), stations["units"].max()):
            yield moved(stations, stations.index, places.iloc[list(rows)]).assign(units=units)


def more_units(change):
    def plans(stations, sites):
        for rows in itertools.combinations_with_replacement(stations.index, abs(change)):
            units = stations["units"] + np.sign(change) * np.bincount(rows, minlength=len(stations))
            if units.min() > 0:
                yield stations.assign(units=units)

    return plans


def new_shift(stations, sites):
    for row, start in itertools.product(stations.index, range(24)):
        here = stations.index == row
        hours = np.where(here, f"{start}:00-{(start + 8) % 24}:00", "")
        yield stations.assign(units=stations["units"] + here, unit_hours=hours)


def other_hours(stations, sites):
    for start in range(24):
        yield stations.assign(unit_hours=[f"{start}:00-{(start + 12) % 24}:00", "", ""])


def second_moves(stations, sites):
    return (moved(stations, [1], sites.iloc[[row]]) for row in sites.index)


def first_closes(stations, sites):
    return (stations.assign(units=[0, *units]) for units in shares_of(6, 2))


def from_nothing(stations, sites):
    return (sites.iloc[list(r)].assign(units=2) for r in itertools.combinations(sites.index, 2))


def bought(stations, sites):
    """Up to two units, or one unit in a new station."""
    for count in (0, 1, 2):
        yield from more_units(count)(stations, sites) if count else [stations]
    for row in sites.index:
        yield pd.concat([stations, sites.iloc[[row]].assign(name="New station 1", units=1)])


QUESTIONS = {
    "anywhere": ({}, anywhere),
    "add units": ({"plan": {"add_units": 2}}, more_units(2)),
    "remove units": ({"plan": {"add_units": -2, "objective": "mean"}}, more_units(-2)),
    "new shift": ({"plan": {"add_units": 1, "shift_hours": 8}, "model": BUSY_DAYS}, new_shift),
    "other hours": (
        {
            "plan": {"change_hours": True},
            "model": BUSY_DAYS,
            "shifts": [{"station": "Station A", "hours": [7, 19], "units": 1}],
        },
        other_hours,
    ),
    "must move": ({"plan": {"must_move": "Station B", "objective": "survivors"}}, second_moves),
    "must close": ({"plan": {"must_close": "Station A", "fleet": 6}}, first_closes),
    "from nothing": (
        {"plan": {"add": 2, "new_units": 2, "objective": "within_standard"}},
        from_nothing,
    ),
    "budget": ({"plan": {"add": 1, "move": 0}, "costs": PRICES | {"budget": 2 * UNIT}}, bought),
}


def shortfall(name, number, folder):
    """By what share the answer, and then the bound, are worse than the best plan there is."""
    changes, plans = QUESTIONS[name]
    stations, demand, sites = scattered(np.random.default_rng(number), [2, 1, 3])
    today = None if plans is from_nothing else stations
    study = town_study(folder, today, demand, sites, 9000, **changes)
    results, service = answer(study, folder), ambusite.fit(study, seed=1, jobs=1)
    found = pd.DataFrame(results["plans"]["recommended"]["stations"])
    values = service.evaluate([found, *plans(stations, sites)], 30)["objective"]
    sign = 1 if results["objective"]["lower_is_better"] else -1
    best = sign * (sign * values[1:]).min()
    return sign * (values[0] / best - 1), sign * (results["bound"]["objective"] / best - 1)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "name"), list(enumerate(QUESTIONS)))
def test_the_answer_is_within_a_fifth_of_a_percent_of_the_best_and_the_bound_holds(
    number, name, tmp_path
):
    behind, bound = shortfall(name, number, tmp_path)
    assert behind <= 0.002 and bound <= 0
