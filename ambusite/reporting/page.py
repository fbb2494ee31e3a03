"""The report as one page that needs nothing else."""

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from ambusite.reporting import map as map_
from ambusite.reporting import words
from ambusite.reporting.charts import charts
from ambusite.storage.files import Json


def render(results: Json, figures: Json) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ambusite.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    lead = words.lead_plan(results)
    return environment.get_template("report.html").render(
        results=results,
        figures=figures,
        lead=lead,
        plan=results["plans"][lead],
        today=results["plans"]["current"],
        featured=results.get("proposals", [lead]),
        layers=map_.layers(figures, results["calls"] is not None),
        charts=charts(results, figures),
        words=words,
        map=map_,
        plotly=Markup(get_plotlyjs()),
    )
