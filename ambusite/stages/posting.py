"""A plan's posting, with its posts named for a dispatcher."""

from ambusite.results.study import PostingPeriod, PostingResult
from ambusite.service.service import Service
from sim.engines.posts import schedule_of
from sim.plans.plan import Plan


def posting_result(service: Service, plan: Plan) -> PostingResult | None:
    """The study's posting for a plan's stations, whether or not the plan is to use it."""
    table, posting = service.study.posting, service.postings.studied
    if not (table and posting):
        return None
    system, (placement,) = service.sites.place([plan])
    units = sum(station.by_vehicle[posting.vehicle] for station in plan.open_stations)
    names = {station.number: station.name for station in plan.open_stations}
    names |= {-1 - number: post.name for number, post in enumerate(posting.other_posts)}
    periods = []
    if table.policy != "dmexclp":
        schedule = schedule_of(system, placement, posting, units)
        tables = [
            tuple(tuple(names[post] for post in row if post in names) for row in rows)
            for rows in schedule.tables
        ]
        # Parts of the day that share a table are one part.
        new = [n for n, rows in enumerate(tables) if rows != tables[n - 1]] or [0]
        for number, following in zip(new, [*new[1:], new[0]], strict=True):
            first, last = schedule.starts[number], schedule.starts[following] or 24
            hours = f"{first:02d}:00-{last:02d}:00" if len(new) > 1 else "all"
            periods.append(PostingPeriod(hours=hours, rows=tables[number]))
    return PostingResult(
        policy=table.policy,
        built=table.file is None and table.policy != "dmexclp",
        in_log=table.in_log,
        most_moves=table.most_moves,
        longest_move=table.longest_move,
        periods=tuple(periods),
    )
