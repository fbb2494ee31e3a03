"""A posting for those who work it: in words, as a dispatcher's page, and as a file to edit."""

from collections import Counter
from collections.abc import Iterator

from ambusite.phrases import count
from ambusite.results.study import PostingPeriod, PostingResult
from ambusite.storage.results import POSTING_FILES
from ambusite.storage.stations import csv_text

PAGE, TABLE = POSTING_FILES
_RULES = {
    "compliance_table": "Whenever a unit is sent or comes free, the free units fill the posts that "
    "the table gives for their number.",
    "priority_list": "A unit that comes free goes to the first post on the list that the other "
    "free units leave unfilled.",
    "dmexclp": "A unit that comes free goes to the post where it adds most to the expected "
    "coverage (DMEXCLP).",
}


def policy_sentence(posting: PostingResult) -> str:
    """The rule that free units follow, and where its table came from."""
    if not posting.built:
        return _RULES[posting.policy]
    built = "The posts were chosen by a covering model"
    built += (
        ", and stand in for those in use."
        if posting.in_log
        else " that was tuned on the simulation."
    )
    return f"{_RULES[posting.policy]} {built}"


def limits_sentence(posting: PostingResult) -> str:
    """The limits on a crew's moves."""
    limits = []
    if posting.most_moves is not None:
        limits.append(f"more than {count(posting.most_moves, 'time')} a shift")
    if posting.longest_move is not None:
        limits.append(f"for more than {posting.longest_move:g} minutes")
    if not limits:
        return "Moves are not limited in number or length."
    return f"No unit is moved {' or '.join(limits)}."


def grid(period: PostingPeriod) -> list[tuple[str, list[int]]]:
    """Each post in the order in which it is first filled, with its units for each number free."""
    counts = [Counter(row) for row in period.rows]
    posts = dict.fromkeys(post for row in period.rows for post in row)
    return [(post, [row[post] for row in counts]) for post in posts]


def hours_heading(period: PostingPeriod) -> str:
    return "All day" if period.hours == "all" else period.hours.replace("-", " to ")


def table_csv(posting: PostingResult) -> str:
    """The table or list, as [posting] file reads it."""

    def rows() -> Iterator[tuple[str, int, str]]:
        for period in posting.periods:
            if posting.policy == "priority_list":
                yield from ((period.hours, n, post) for n, post in enumerate(period.rows[-1], 1))
            else:
                full = (row for n, row in enumerate(period.rows, 1) if len(row) == n)
                yield from ((period.hours, len(row), "; ".join(row)) for row in full)

    is_list = posting.policy == "priority_list"
    return csv_text(["hours", *(["rank", "post"] if is_list else ["free_units", "posts"])], rows())
