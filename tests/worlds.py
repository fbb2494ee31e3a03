"""Synthetic services whose truth is known, from a simulator that shares no code with the engines.

A world is a valley with a town and two villages. Its units are followed one call at a time.
"""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

LAT, LON = 52.0, 5.0
TOWNS = np.array([[0.0, 0.0], [9.0, 4.0], [-7.0, -6.0]])
STATIONS = {
    "Town": (0.5, 0.0, 2),
    "Bridge": (-2.5, 2.0, 1),
    "East": (5.0, 1.0, 1),
    "Moor": (-6.0, -4.0, 1),
}
PROPOSALS = {
    "move": STATIONS | {"East": (8.5, 3.5, 1)},
    "close": {name: station for name, station in STATIONS.items() if name != "Moor"},
    "add": STATIONS | {"Village": (9.0, 4.5, 1)},
    "fewer_units": STATIONS | {"Town": (0.5, 0.0, 1)},
}
UNIT_PROPOSALS = {
    "second_unit": STATIONS | {"East": (5.0, 1.0, 2)},
    "reassign": STATIONS | {"Town": (0.5, 0.0, 1), "Moor": (-6.0, -4.0, 2)},
}
HOSPITAL = (-1.0, -1.5)
TIMES = ["received", "assigned", "enroute", "on_scene", "clear"]


@dataclass(frozen=True)
class World:
    """`away` is the share of time on other work, `passes` the chance that the second station goes,
    `delays` the chance of a hold-up of 6 minutes on average, and `slow` the town's extra pace.

    These are by station's name: the share of time `away_at` it, the minutes by which it is `spared`
    and is `later` from 20:00 to 6:00, the day on which it `opens`, and the day until which it
    `stood` at another (x, y). `hours` has units' (start, length) by id. `outside` posts go if they
    are 3 minutes nearer. A `river` runs north at this x, with one bridge. Few calls east of
    `untimed` have a time of arrival, and drives there take half as long again.

    `weeks` has units' hours as a stations file writes them, and there are `weekend` times as many
    calls on Saturdays and Sundays.

    All drives take `pace` times as long, and call `handling` so many minutes longer. `homes` are
    the shares of calls in the town, the two villages and the country.
    """

    calls_a_day: float = 24.0
    away: float = 0.0
    passes: float = 0.0
    delays: float = 0.0
    slow: float = 0.0
    hospital: bool = False
    day_spread: float = 0.0
    rush: float = 0.0
    columns: tuple = ("unit", *TIMES)
    away_at: dict = field(default_factory=dict)
    spared: dict = field(default_factory=dict)
    later: dict = field(default_factory=dict)
    opens: dict = field(default_factory=dict)
    stood: dict = field(default_factory=dict)
    hours: dict = field(default_factory=dict)
    weeks: dict = field(default_factory=dict)
    weekend: float = 1.0
    outside: dict = field(default_factory=dict)
    river: float | None = None
    untimed: float = math.inf
    pace: float = 1.0
    handling: float = 0.0
    homes: tuple = (0.6, 0.16, 0.12, 0.12)

    def drive(self, start, end):
        km = math.dist(start, end)
        if self.river is not None and (start[0] < self.river) != (end[0] < self.river):
            km = math.dist(start, (self.river, -2)) + math.dist((self.river, -2), end)
        pace = 1.5 if end[0] > self.untimed else 1.0
        if self.slow:
            stops = (
                math.hypot(*(a + (b - a) * f for a, b in zip(start, end, strict=True)))
                for f in (0.17, 0.5, 0.83)
            )
            pace += self.slow * sum(math.exp(-((r / 3) ** 2)) for r in stops) / 3
        return (0.6 + 0.7 * math.sqrt(km) + 0.9 * km) * pace * self.pace

    def calls(self, days, rng):
        """Each call's time, place and random draws."""
        hours = np.arange(24 * days)
        rate = self.calls_a_day / 24 * (1 + self.rush * np.sin((hours % 24 - 9) * np.pi / 12))
        rate *= np.where(hours % 168 >= 120, self.weekend, 1)
        rate *= np.repeat(rng.lognormal(-(self.day_spread**2) / 2, self.day_spread, days), 24)
        time = np.repeat(hours, rng.poisson(rate))
        time, count = np.sort(60 * (time + rng.random(len(time)))), len(time)
        home = rng.choice(4, count, p=self.homes)
        place = (
            np.vstack([TOWNS, [0, 0]])[home]
            + rng.normal(size=(count, 2)) * np.array([1.8, 1.0, 1.0, 5.0])[home, None]
        )
        return pd.DataFrame(
            {
                "received": time,
                "assigned": time + self.handling + rng.gamma(4, 0.3, count),
                "x": place[:, 0],
                "y": place[:, 1],
                "turnout": rng.gamma(3, 0.35, count),
                "factor": rng.lognormal(0, 0.18, count),
                "delay": rng.exponential(6, count) * (rng.random(count) < self.delays),
                "stay": rng.gamma(4, 11, count),
                "passes": rng.random(count) < self.passes,
                "carried": rng.random(count) < 0.7,
            }
        ).sort_values("assigned")

    def run(self, stations, calls, seed, past=False):
        """The log of these calls: who went, and the times in minutes. In the `past`, some stations
        had not yet opened or moved."""
        units = [
            _Unit(f"{name}{n + 1}", name, (x, y), self, seed)
            for name, (x, y, count) in (stations | self.outside).items()
            for n in range(count)
        ]
        for unit in units if past else ():
            unit.clear = 1440 * self.opens.get(unit.station, 0)
        rows, last = [], 0.0
        for call in calls.itertuples():
            place, now = (call.x, call.y), max(call.assigned, last)
            while (last := min(unit.free_from(now) for unit in units)) > now:
                now = last
            for unit in units if past and self.stood else ():
                until, *then = self.stood.get(unit.station, (0,))
                unit.home = tuple(then) if now < 1440 * until else unit.listed
            free = sorted(
                (self.drive(u.where(now), place) + u.spared, n)
                for n, u in enumerate(units)
                if u.free_from(now) == now
            )
            others = [
                entry for entry in free if units[entry[1]].station != units[free[0][1]].station
            ]
            drive, number = others[0] if call.passes and others else free[0]
            unit = units[number]
            later = self.later.get(unit.station, 0) * ((now / 60 - 20) % 24 < 10)
            enroute = now + (call.turnout + later if now >= unit.back else 0.1)
            on_scene = enroute + (drive - unit.spared) * call.factor + call.delay
            unit.clear = unit.back = on_scene + call.stay
            if self.hospital:
                unit.start = HOSPITAL if call.carried else place
                unit.back += 1.4 * self.drive(unit.start, unit.home)
            rows.append((unit.name, *place, call.received, now, enroute, on_scene, unit.clear))
        return pd.DataFrame(rows, columns=["unit", "x", "y", *TIMES])

    def p90(self, plans, days, seed=99):
        """Each plan's true 90th percentile, on common calls."""
        calls = self.calls(days, np.random.default_rng(seed))
        logs = (self.run(stations, calls, seed) for stations in plans)
        return np.array([(log["on_scene"] - log["received"]).quantile(0.9) for log in logs])

    def write(self, folder, days, seed=0, stations=STATIONS, extra="", start="2023-01-02"):
        """Write an export, the stations and a study file that names only the columns."""
        log = self.run(stations, self.calls(days, np.random.default_rng(seed)), seed, True)
        log.loc[(log["x"] > self.untimed) & (log.index % 25 > 0), "on_scene"] = np.nan
        for column in TIMES:
            log[column] = pd.Timestamp(start) + pd.to_timedelta((60 * log[column]).round(), "s")
        folder.mkdir(parents=True, exist_ok=True)
        log.assign(**degrees(log["x"], log["y"]))[["lat", "lon", *self.columns]].to_csv(
            folder / "calls.csv", index=False
        )
        stations_frame(stations).to_csv(folder / "stations.csv", index=False)
        columns = "\n".join(f'{name} = "{name}"' for name in ("lat", "lon", *self.columns))
        (folder / "study.toml").write_text(
            f'format = 1\nstations.file = "stations.csv"\n{extra}\n'
            f'[calls]\nfile = "calls.csv"\n[calls.columns]\n{columns}\n'
        )
        return folder / "study.toml"


class _Unit:
    def __init__(self, name, station, home, world, seed):
        self.name, self.station, self.home, self.start = name, station, home, home
        self.clear = self.back = self.leaves = self.returns = 0.0
        self.share, self.listed = world.away_at.get(station, world.away), home
        self.rng = np.random.default_rng([seed, *name.encode()])
        self.spared = 3.0 if station in world.outside else world.spared.get(station, 0.0)
        self.hours = world.hours.get(name)
        self.week = hours_worked(world.weeks.get(name, "all"))

    def free_from(self, now):
        """The first moment from now at which the unit is on duty, and has no call or other work."""
        now = max(now, self.clear)
        if self.hours and (since := (now - 60 * self.hours[0]) % 1440) >= 60 * self.hours[1]:
            return math.ceil(now + 1440 - since)
        if not self.week[(hour := int(now // 60)) % 168]:
            return 60.0 * next(h for h in range(hour, hour + 168) if self.week[h % 168])
        while self.share and self.returns <= now:
            self.leaves = self.returns + self.rng.exponential(50 * (1 - self.share) / self.share)
            self.returns = self.leaves + self.rng.exponential(50)
        return self.returns if self.share and self.leaves <= now else now

    def where(self, now):
        done = (now - self.clear) / (self.back - self.clear) if now < self.back else 1
        return tuple(a + done * (b - a) for a, b in zip(self.start, self.home, strict=True))


def hours_worked(text):
    """For each hour of the week, whether some hours like "Mon-Fri 07:00-19:00, Sat ..." have it."""
    week, names = (
        [text.strip() in ("", "all")] * 168,
        ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
    )
    for days, start, end in re.findall(r"([A-Za-z -]*?) ?(\d\d):00-(\d\d):00", text):
        for run in days.split() or ["Mon-Sun"]:
            for day in range(names.index(run[:3]), names.index(run[-3:]) + 1):
                for hour in range((int(end) - int(start)) % 24 or 24):
                    week[(24 * day + int(start) + hour) % 168] = True
    return week


def rostered(world, hours):
    """The world and the stations in which each station's units work some hours, parted by ";"."""
    units = {name: text.split(";") for name, text in hours.items()}
    weeks = {f"{name}{n}": text for name, own in units.items() for n, text in enumerate(own, 1)}
    stations = {name: (*STATIONS[name][:2], len(own)) for name, own in units.items()}
    return replace(world, weeks=weeks, hours={}), stations


def hours_of(rows):
    """A plan from the results, in the form that `rostered` takes."""
    return {row["name"]: row.get("unit_hours") or ";".join(["all"] * row["units"]) for row in rows}


def degrees(x, y):
    return {"lat": np.round(LAT + y / 111.27, 6), "lon": np.round(LON + x / 68.68, 6)}


def stations_frame(stations):
    rows = [
        {
            "name": name,
            **degrees(x, y),
            "units": units,
            "unit_ids": " ".join(f"{name}{n + 1}" for n in range(units)),
        }
        for name, (x, y, units) in stations.items()
    ]
    return pd.DataFrame(rows)


def stations_of(rows):
    """A plan from the results, in this simulator's form."""
    return {
        row["name"]: ((row["lon"] - LON) * 68.68, (row["lat"] - LAT) * 111.27, row["units"])
        for row in rows
    }
