"""Print the figures of docs/performance.md and docs/validation.md, with the hardware.

Needs the "benchmark" extra. Each ratio comes from two things timed side by side in this run.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    app,
    campaigns,
    engines,
    follow_up,
    location,
    parts,
    posting,
    questions,
    reading,
    release,
    research,
    roads,
    rosters,
    search,
    service,
    stations,
    truth,
)
from benchmarks.common import STUDIES, Bench, hardware

SECTIONS = {
    "engines": engines.measure,
    "campaigns": campaigns.measure,
    "service": service.measure,
    "parts": parts.measure,
    "location": location.measure,
    "reading": reading.measure,
    "formats": reading.formats,
    "roads": roads.measure,
    "studies": release.studies,
    "app": app.measure,
    "drops": app.drops,
    "recovery": campaigns.recovery,
    "region": release.region,
    "large": release.london,
    "cities": release.cities,
    "first-run": release.first_run,
    "rivals": search.rivals,
    "paper": search.paper,
    "ablation": search.ablation,
    "policies": research.policies,
    "other-policies": research.other_policies,
    "workers": research.workers,
    "experiments": research.experiments,
    "enumerated": questions.enumerated,
    "targets": questions.targets,
    "rosters": rosters.in_worlds,
    "rosters-enumerated": rosters.enumerated,
    "rosters-real": rosters.real,
    "auckland": posting.auckland,
    "posting": posting.policies,
    "worlds": truth.worlds,
    "zones": truth.zones,
    "mixed": truth.mixed,
    "by-station": stations.by_station,
    "events": stations.events,
    "follow-up": follow_up.real,
    "follow-up-drift": follow_up.synthetic,
    "alike": stations.alike,
    "trust": stations.trust,
    "allowances": stations.allowances,
    "london": truth.london,
    "history": truth.history,
    "own-logs": truth.own_logs,
    "repeats": truth.repeats,
}
SHORT = ["engines", "campaigns", "service", "parts", "location", "reading"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        help=f"all, or any of {', '.join(SECTIONS)}; by default the first six",
    )
    parser.add_argument(
        "--data", type=Path, help="a folder of real studies, each in a folder of its own"
    )
    parser.add_argument("--studies", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--seeds", type=int, default=5, help="how often a search is repeated")
    arguments = parser.parse_args()
    sections = list(SECTIONS) if arguments.sections == ["all"] else arguments.sections or SHORT
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(unknown)}")
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            Path(folder),
            arguments.data and arguments.data.resolve(),
            arguments.studies,
            arguments.seeds,
        )
        for name in sections:
            print(f"\n## {name}", flush=True)
            SECTIONS[name](bench)


if __name__ == "__main__":
    main()
