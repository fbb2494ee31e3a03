"""A plan's changes as instructions."""

from collections.abc import Mapping, Sequence

from ambusite.amounts import distance, duration
from ambusite.phrases import count, listed
from ambusite.results.plans import ChangeRow, StepRow, UnitRow

POSTING = "Post free units where they are needed, and not only at their own stations"


def change_sentence(change: ChangeRow, unit: str) -> str:
    """One change as an instruction, like "Close North"."""
    name, kind = change.station, change.kind
    if kind == "close":
        return f"Close {name}"
    units, news = _fleet(change.units, change.vehicles), []
    if kind == "add":
        news.append(units)
    elif (change.units, change.vehicles) != (change.units_before, change.vehicles_before):
        before = change.vehicles_before and _fleet(0, change.vehicles_before)
        news.append(f"{units} instead of {before or change.units_before}")
    if any(row.hours or row.id for row in (*change.gains, *change.loses)):
        if kind == "add":
            news = [_units(change.gains)]
        else:
            retimed = {row.id for row in change.gains if row.id} & {row.id for row in change.loses}
            gains, loses = (
                [row for row in rows if row.id not in retimed]
                for rows in (change.gains, change.loses)
            )
            parts = ("adding", gains), ("giving up", loses)
            how = " and ".join(
                [f"{verb} {_units(rows)}" for verb, rows in parts if rows]
                + [f"having {r.id} work {_hours(r)}" for r in change.gains if r.id in retimed]
            )
            news = [f"{''.join(news) or 'other hours'}, by {how}"]
    if change.turnout is not None:
        news.append(f"a mean turnout of {duration(change.turnout)}")
    what = ", and ".join(news)
    near = f"near {listed(change.near)}" if change.near else ""
    if kind == "add":
        where = [f"at {change.site}" if change.site else "", near]
        return " ".join(filter(None, [f"Open {name} with {what}", *where]))
    if kind == "staff":
        return f"Give {name} {what}"
    site = " ".join(filter(None, [change.site or ("a site" if near else ""), near]))
    way = f"Move {name} {distance(change.km or 0, unit)} {change.direction}"
    return ", ".join(filter(None, [way, site and f"to {site}", what and f"with {what}"]))


def _fleet(units: int, vehicles: Mapping[str, int] | None) -> str:
    kinds = (vehicles or {"unit": units}).items()
    return listed([count(number, name) for name, number in kinds if number])


def step_sentence(step: StepRow, unit: str) -> str:
    """One step as an instruction, like "Reassign a unit from North to South"."""
    if step.kind == "post":
        return POSTING
    if step.kind == "roster":
        return ". ".join(change_sentence(row, unit) for row in step.changes)
    staffing = [row for row in step.changes if row.kind == "staff"]
    buildings = [change_sentence(row, unit) for row in step.changes if row.kind != "staff"]
    givers, takers = ([r for r in staffing if getattr(r, key)] for key in ("loses", "gains"))
    if buildings:
        taken = [f"taking {_units(row.loses)} from {row.station}" for row in givers]
        sent = [f"sending {_units(row.gains)} to {row.station}" for row in takers]
        return ", ".join(filter(None, [". ".join(buildings), listed(taken + sent)]))
    if len(givers) == len(takers) == 1:
        (giver,), (taker,) = givers, takers
        way = f"Reassign {_units(giver.loses)} from {giver.station} to {taker.station}"
        if [(r.vehicle, r.hours) for r in giver.loses] == [
            (r.vehicle, r.hours) for r in taker.gains
        ]:
            return way
        way = f"Change {_units(giver.loses)} at {giver.station}" if giver is taker else f"{way},"
        return f"{way} to work {_hours(taker.gains[0])}"
    if len(givers) == len(takers) == 2:
        return "Exchange " + " for ".join(f"{_units(row.loses)} at {row.station}" for row in givers)
    parts = [f"Add {_units(row.gains)} at {row.station}" for row in takers]
    return ". ".join(parts + [f"Withdraw {_units(r.loses)} from {r.station}" for r in givers])


def summary(changes: Sequence[ChangeRow], steps: Sequence[StepRow]) -> str:
    """What a plan does, in a few words and the cheapest first, like "Move 2 stations"."""
    kinds, done = [change.kind for change in changes], [step.kind for step in steps]
    if "roster" in done:
        return f"Work a new roster at {count(len(changes), 'station')}"
    new = [
        row for step in steps if step.kind == "add_unit" for c in step.changes for row in c.gains
    ]
    added = "shift" if all(row.hours not in (None, "all") for row in new) else "unit"
    parts = [
        ("reassign", done.count("reassign"), "unit"),
        ("retime", done.count("retime"), "shift"),
        ("withdraw", done.count("remove_unit"), "unit"),
        ("add", len(new), added),
        ("restaff", 0 if steps else kinds.count("staff"), "station"),
        ("move", kinds.count("move"), "station"),
        ("open", kinds.count("add"), "station"),
        ("close", kinds.count("close"), "station"),
    ]
    opened = sum(change.units for change in changes if change.kind == "add")
    ends = {"open": f" with {count(opened, 'further unit')}"} if new else {}
    words = [f"{verb} {count(n, noun)}{ends.get(verb, '')}" for verb, n, noun in parts if n]
    return listed(["post the free units"] * ("post" in done) + words).capitalize()


def _units(rows: Sequence[UnitRow]) -> str:
    """Some units, like "a unit", "unit M12" or "2 ambulances (09:00-21:00)"."""
    parts = []
    for row in dict.fromkeys(rows):
        noun, number = row.vehicle or "unit", rows.count(row)
        article = "an" if noun[0].lower() in "aeio" else "a"
        named = count(number, noun) if number > 1 else f"{article} {noun}"
        named = f"{noun} {row.id}" if row.id else named
        parts.append(f"{named} ({_hours(row)})" if row.hours else named)
    return listed(parts)


def _hours(row: UnitRow) -> str:
    words = {"all": "all hours", "none": "never on duty", None: "all hours"}
    return words.get(row.hours) or str(row.hours).replace("-", "\u2013")
