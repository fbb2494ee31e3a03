"""The commands. All but `serve` pass their options to `ambusite`'s function of that name."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ambusite.cli.running import execute, serve_app
from ambusite.packages import VERSION

app = typer.Typer(
    help="Find where an ambulance service should put its stations.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Method = StrEnum("Method", ["default", "paper"])
Effort = StrEnum("Effort", ["quick", "standard", "thorough"])
Engine = StrEnum("Engine", ["compiled", "simpy"])
Distance = StrEnum("Distance", ["km", "miles"])

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The results folder.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Cores to use; all by default.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to simulate on.")
]
Methods = Annotated[Method, typer.Option(help="Our search, or the published one.")]
Efforts = Annotated[Effort, typer.Option(help="How much work to do.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ambusite {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "ambusite-demo"
    ),
    method: Methods = Method.default,
    effort: Efforts = Effort.standard,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Write a synthetic county as input files, and run it."""
    execute("demo", **locals())


@app.command()
def serve(
    *,
    study: Annotated[
        Path | None, typer.Argument(metavar="[STUDY]", help="Without one, the page sets one up.")
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Open the synthetic county.")] = False,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="Any free port by default.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page, or only print its address.")] = True,
    out: Out = None,
    effort: Efforts = Effort.standard,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """Try plans on a map, in your browser."""
    serve_app(**locals())


@app.command()
def init(
    *,
    calls: Annotated[list[Path], typer.Argument(metavar="CALLS...", help="The dispatch export.")],
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="Today's stations.")] = None,
    roads: Annotated[Path | None, typer.Option(metavar="FILE", help="The roads.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path(
        "study.toml"
    ),
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Paris.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="CODE", help="Of projected coordinates.")
    ] = None,
    zones: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The zones that the log gives for places.")
    ] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Guess an export's columns, and write a study file."""
    execute("init", **locals())


@app.command()
def run(
    *,
    study: Study,
    out: Out = None,
    method: Methods = Method.default,
    effort: Efforts = Effort.standard,
    cluster: Cluster = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Run the whole study, and write its report."""
    execute("run", **locals())


@app.command()
def calibrate(
    *,
    study: Study,
    out: Out = None,
    rejected: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the unused rows here.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Fit the model, and check it against history."""
    execute("calibrate", **locals())


@app.command()
def simulate(
    *,
    study: Study,
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A plan other than today's.")
    ] = None,
    engine: Annotated[Engine, typer.Option(help="Both give the same results.")] = Engine.compiled,
    replications: Annotated[int, typer.Option(metavar="N", help="Years to simulate.")] = 20,
    replay: Annotated[bool, typer.Option("--replay", help="Run the log's own calls.")] = False,
    lose_calls: Annotated[
        bool, typer.Option("--lose-calls", help="Lose calls that find no unit.")
    ] = False,
    out: Out = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Simulate one plan."""
    execute("simulate", **locals())


@app.command()
def campaign(
    *,
    study: Study,
    samples: Annotated[int, typer.Option(metavar="N", help="Plans to simulate.")],
    out: Out = None,
    method: Methods = Method.default,
    cluster: Cluster = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Simulate sampled plans, resuming or extending earlier work."""
    execute("campaign", **locals())


@app.command()
def train(
    *,
    study: Study,
    out: Out = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Fit the forest to the campaign."""
    execute("train", **locals())


@app.command()
def optimize(
    *,
    study: Study,
    out: Out = None,
    method: Annotated[Method | None, typer.Option(help="By default, the campaign's.")] = None,
    effort: Efforts = Effort.standard,
    cluster: Cluster = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Search for a better plan, and confirm it."""
    execute("optimize", **locals())


@app.command()
def baselines(
    *,
    study: Study,
    out: Out = None,
    effort: Efforts = Effort.standard,
    cluster: Cluster = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Solve the analytical models, and compare their plans."""
    execute("baselines", **locals())


@app.command()
def validate(
    *,
    study: Study,
    plans: Annotated[list[Path], typer.Argument(metavar="PLAN...", help="Proposed station files.")],
    out: Out = None,
    effort: Efforts = Effort.standard,
    cluster: Cluster = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Compare proposed stations with today's."""
    execute("validate", **locals())


@app.command("follow-up")
def follow_up(
    *,
    study: Study,
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="The stations that were carried out.")
    ],
    calls: Annotated[list[Path], typer.Argument(metavar="CALLS...", help="A later export.")],
    since: Annotated[str | None, typer.Option(metavar="DATE", help="The plan's first day.")] = None,
    out: Out = None,
    effort: Efforts = Effort.standard,
    seed: Seed = 0,
    jobs: Jobs = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Set what a plan promised beside what happened."""
    execute("follow_up", **locals())


@app.command()
def report(
    *,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    distance: Annotated[Distance | None, typer.Option(help="By default, the study's.")] = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Draw a report again from stored results."""
    execute("report", **locals())


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    app(prog_name="ambusite")
