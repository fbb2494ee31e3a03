"""The report as one page that needs nothing else."""

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ambusite.reporting import amounts, changes, words
from ambusite.reporting import map as map_
from ambusite.reporting.charts import charts
from ambusite.results.base import plain
from ambusite.results.figures import Figures
from ambusite.results.study import StudyResults


def render(results: StudyResults, figures: Figures) -> str:
    """The report's HTML."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ambusite.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    lead = results.lead
    return environment.get_template("report.html").render(
        results=results,
        figures=figures,
        lead=lead,
        plan=results.plans[lead],
        today=results.plans["current"],
        featured=list(results.proposals or [lead]),
        layers=map_.layers(figures, results.calls is not None),
        charts=charts(results, figures),
        day=plain(figures.day),
        steps=results.recommendation.steps if results.recommendation else (),
        words=words,
        amounts=amounts,
        changes=changes,
        map=map_,
        plotly=Markup(get_plotlyjs()),
    )
