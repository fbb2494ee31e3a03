"""The report as one page that needs nothing else."""

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ambusite import amounts
from ambusite.describing.strain import plan_warnings
from ambusite.reporting import (
    alternatives,
    changes,
    effects,
    posting,
    roster,
    scenarios,
    standards,
    stations,
    trust,
    words,
)
from ambusite.reporting import map as map_
from ambusite.reporting.charts import charts
from ambusite.results.base import plain
from ambusite.results.figures import Figures
from ambusite.results.likely import likely_results
from ambusite.results.study import StudyResults
from optimize.decision import direction_of


def templates(*packages: str) -> jinja2.Environment:
    """The report's templates, after those of any other packages, with the report's words."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(
            [jinja2.PackageLoader(name) for name in (*packages, "ambusite.reporting")]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        words=words,
        trust=trust,
        effects=effects,
        alternatives=alternatives,
        plan_warnings=plan_warnings,
        stations=stations,
        roster=roster,
        standards=standards,
        scenarios=scenarios,
        amounts=amounts,
        changes=changes,
        direction_of=direction_of,
    )
    return environment


def posting_texts(results: StudyResults) -> dict[str, str]:
    """The dispatchers' page and the table to edit, by file name; none without a table."""
    if not (results.posting and results.posting.periods):
        return {}
    page = templates().get_template(posting.PAGE).render(results=results, posting=posting)
    return {posting.PAGE: page, posting.TABLE: posting.table_csv(results.posting)}


def render(results: StudyResults, figures: Figures) -> str:
    """The report's HTML."""
    results, lead = likely_results(results), results.lead
    return (
        templates()
        .get_template("report.html")
        .render(
            results=results,
            figures=figures,
            lead=lead,
            plan=results.plans[lead],
            today=results.plans["current"],
            featured=list(results.proposals or [lead]),
            layers=map_.layers(figures.cells, results.calls is not None),
            charts=charts(results, figures),
            day=plain(map_.with_legs(figures.day)) if figures.day else None,
            steps=words.advised_steps(results),
            posting=posting,
            map=map_,
            plotly=Markup(get_plotlyjs()),
        )
    )
