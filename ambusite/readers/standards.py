"""The headings and codes of the national standards: NEMSIS version 3, and NERIS."""

import json
import re

from ambusite.readers.headings import named
from ambusite.readers.tables import Table

SERVICE_REQUESTED = "eResponse.05"

# For each event, patterns of a heading's words, best first. NERIS has one set of names in its
# tables and another in its JSON.
STANDARDS = {
    "NEMSIS": {
        "received": ("times 01", "times 02"),
        "assigned": ("times 03",),
        "enroute": ("times 05",),
        "on_scene": ("times 06",),
        "left_scene": ("times 09",),
        "at_hospital": ("times 11",),
        "clear": ("times 13",),
    },
    "NERIS": {
        "received": ("call arrival$", "call answer(ed|ing)$", "call (create|open time)$"),
        "assigned": ("(^|time |responses )dispatch$",),
        "enroute": ("enroute to scene$",),
        "on_scene": ("(^|time |responses )on scene$",),
        "left_scene": ("enroute hospital$",),
        "at_hospital": ("arrived hospital$",),
        "clear": ("unit clear$",),
    },
}
# An emergency response in the service's own area, as an intercept, or as mutual aid.
_EMERGENCY_CODES = ("2205001", "2205003", "2205009")
_OTHER_WORK = (
    r"\b2205(?!00[139])\d{3}\b|transfer|transport|stand-?by|public assist|support serv|health|"
    r"non-?patient|mortuary|referral|administrat|paramedicine"
)


def nemsis_emergencies(table: Table) -> dict[str, list[str]]:
    """The values of eResponse.05 that are emergencies, if the table has other work too. A report
    that does not say is taken for one."""
    if not (heading := next(named(table.header, r"\be ?response 05\b"), None)):
        return {}
    values = table.raw(heading).unique().tolist() if heading in table.cells else []
    urgent = [value for value in values if not re.search(_OTHER_WORK, value.lower())]
    coded = [code for code in _EMERGENCY_CODES if {*_EMERGENCY_CODES} & {*urgent}]
    return {heading: [*dict.fromkeys(coded + urgent)]} if 0 < len(urgent) < len(values) else {}


def transfer_warnings(table: Table) -> list[str]:
    """A warning for a study that takes every NEMSIS report for an emergency."""
    return [
        f'By "{heading}", {(~table.raw(heading).isin(values)).mean():.0%} of the reports are '
        "transfers or other work, and their times count as emergency responses. Make them "
        "background work with [[priorities]], as `ambusite init` does."
        for heading, values in nemsis_emergencies(table).items()
    ]


def response_mode_doubts(table: Table, headings: list[str]) -> list[str]:
    """NERIS says how each unit drove. That does not say whether its call was an emergency, so the
    user is left to choose."""
    doubts = []
    for heading in named(headings, r"\bresponse mode$"):
        modes = table.raw(heading)
        cold = modes.str.lower().str.fullmatch(r"non.?emergent")
        if cold.any() and (others := modes[~cold].unique().tolist()):
            where = f"{json.dumps(heading)} = {json.dumps(others, ensure_ascii=False)}"
            doubts.append(
                f'By "{heading}", {cold.mean():.0%} of the rows are non-emergent responses, and '
                "their times count like any other. If they should not, add [[priorities]] with "
                f"where = {{ {where} }}, and then another with background = true."
            )
    return doubts
