"""The study's question in a line, and the commands that repeat the page's work."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence

from ambusite.amounts import duration, money
from ambusite.app.working import Options
from ambusite.phrases import count, listed, some
from ambusite.study.settings import Study


def question_sentence(study: Study) -> str:
    """What `run` would be asked."""
    budget = study.costs and study.budget is not None and money(study.budget, study.costs.currency)
    limits = [f"within {budget} a year"] if budget else []
    limits += [f'under "{study.plan.scenario}"'] if study.plan.scenario else []
    text = ", ".join([listed([*_asks(study)]) or "keep today's stations and units", *limits])
    return text[0].upper() + text[1:]


def _asks(study: Study) -> Iterator[str]:
    plan, target = study.plan, study.target
    if study.roster:
        yield "find the week's roster"
    if target:
        aim = f"reach {100 * target.share:g}% of calls within {duration(study.standard)}"
        aim += f" in each {target.each}" if target.each else ""
        yield f"find the fleet to {'meet the standards' if study.standards else aim}"
    if plan.add_units:
        hours = f" of {plan.shift_hours} hours a day" if plan.shift_hours else ""
        verb = "add" if plan.add_units > 0 else "withdraw"
        yield f"{verb} {count(abs(plan.add_units), 'unit')}{hours}"
    if plan.fleet:
        yield f"share out {count(plan.fleet, 'unit')}"
    if plan.change_hours:
        yield "retime part-time units"
    if plan.add:
        yield f"open {count(plan.add, 'station')}"
    if plan.close > len(plan.must_close):
        yield f"close {count(plan.close, 'station')}"
    if plan.must_close:
        yield f"close {some(plan.must_close, 2)}"
    if plan.must_move:
        yield f"move {some(plan.must_move, 2)}"
    if study.stations and not study.roster and (plan.move or not (plan.move == 0 or study.narrow)):
        how_many = f"up to {count(plan.move, 'station')}" if plan.move else "any stations"
        yield f"move {how_many}" + (f" but {some(plan.keep, 2)}" if plan.keep else "")
    if study.posting and not study.posting.in_log:
        yield "post free units"


def command(words: Sequence[object], options: Options, windows: bool = os.name == "nt") -> str:
    """A command line with the app's effort and seed, quoted for this computer's shell."""
    effort = ["--effort", options.effort.name] * (options.effort.name != "standard")
    parts = [
        *map(str, ["ambusite", *words, *effort, *["--seed", options.seed] * bool(options.seed)])
    ]
    if not windows:
        return shlex.join(parts)
    # cmd and PowerShell read double quotes alike, except for these marks.
    if any(re.search("[$`%\u201c-\u201e]", part) for part in parts):
        quoted = (_quoted(re.sub("(['\u2018-\u201b])", r"\1\1", part), "'") for part in parts)
        return " ".join(quoted) + "  # in PowerShell"
    return " ".join(_quoted(part, '"') for part in parts)


def _quoted(word: str, mark: str) -> str:
    if re.fullmatch(r"[\w\\/.:-]+", word):
        return word
    # A last backslash would escape the closing quote.
    return f"{mark}{word}{'.' * word.endswith(chr(92))}{mark}"
