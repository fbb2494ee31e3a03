"""A researcher's work: searches under a policy, their workers, and experiments."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import ambusite
from ambusite.stages.effort import EFFORTS
from benchmarks.common import ROOT, STUDIES, Bench, show
from benchmarks.policies import POLICIES, standing_in, strong
from benchmarks.release import released_source

_SAMPLES = 100
_JUDGING_CALLS = 1e6
# The release knows none of our scripts but the policies, which work with either.
_THEN = """
import json, sys
sys.path.insert(1, sys.argv[1])
import ambusite, policies
for seed in range(int(sys.argv[3])):
    service = ambusite.fit(ambusite.load_study(sys.argv[2], **json.loads(sys.argv[4])), seed, 1)
    for name in sys.argv[6:]:
        with policies.standing_in() as runs:
            search = ambusite.Search(service, policy=policies.POLICIES[name])
            plan = search.best_plan(search.train(search.campaign(int(sys.argv[5]))), effort="quick")
        print(json.dumps([seed, name, len(runs), plan.stations.to_dict("list")]))
"""
_KILLED = """
import sys, ambusite
from benchmarks.policies import strong
def counted(request, candidates):
    if request.call == 0:
        with open(sys.argv[2] + ".runs", "a") as file:
            file.write(".")
    return strong(request, candidates)
search = ambusite.Search(ambusite.fit(sys.argv[1]), policy=counted, jobs=2, out=sys.argv[2])
print(search.best_plan(search.train(search.campaign(100)), effort="quick").stations.to_json())
"""


def _studies(bench: Bench) -> dict[str, tuple[Path, dict]]:
    """Studies with the paper's service, which is all that the policies' copies can run."""
    plain = {"model": {"ignore": "all"}}
    studies = {"county": (bench.county, plain)}
    if bench.data:
        studies["plain world"] = bench.data.parent / "worlds" / "plain" / "study.toml", plain
        studies["Edmonton"] = bench.data / STUDIES["edmonton"], {}
    return studies


def _searched(service: ambusite.Service, policy, **more) -> ambusite.Plan:
    search = ambusite.Search(service, policy=policy, **{"jobs": 1} | more)
    return search.best_plan(search.train(search.campaign(_SAMPLES)), effort="quick")


def _without_forest_or_swarm(service: ambusite.Service, policy) -> ambusite.Plan:
    quick = EFFORTS["quick"]
    with (
        mock.patch.dict(EFFORTS, quick=replace(quick, budget=replace(quick.budget, swarms=0))),
        mock.patch("optimize.two_fidelity._LEAST_EXPLAINED", np.inf),
        mock.patch("metamodel.correction._FEWEST_FOR_TREES", np.inf),
    ):
        return _searched(service, policy)


def policies(bench: Bench, names: tuple[str, ...] = ("mild", "strong")) -> None:
    """Quick searches beside the release's, with every plan judged on the same fresh calls."""
    for label, (study, changes) in _studies(bench).items():
        given = Path(__file__).parent, study, bench.seeds, json.dumps(changes), _SAMPLES, *names
        command = [sys.executable, "-c", _THEN, *map(str, given)]
        then = subprocess.run(
            command, cwd=released_source(bench), stdout=subprocess.PIPE, check=True
        )
        study, rows = ambusite.load_study(study, **changes), []
        judge = ambusite.fit(study, seed=1000, jobs=1)
        years = round(_JUDGING_CALLS / judge.system.model.calls_per_year)
        for seed, name, runs, stations in map(json.loads, then.stdout.splitlines()):
            service, policy = ambusite.fit(study, seed, 1), POLICIES[name]
            found = {"the release": (judge.plan(pd.DataFrame(stations)).with_policy(policy), runs)}
            for way, search in (
                ("now", _searched),
                ("no forest or swarm", _without_forest_or_swarm),
            ):
                with standing_in() as made:
                    found[way] = search(service, policy), len(made)
            with standing_in():
                p90 = judge.evaluate({way: one[0] for way, one in found.items()}, years)["p90"]
            rows += [
                (name, way, found[way][1], 100 * (x / p90.iloc[0] - 1)) for way, x in p90.items()
            ]
        table = pd.DataFrame(rows, columns=["policy", "way", "runs", "change"])
        for (name, way), own in table.groupby(["policy", "way"], sort=False):
            change, text = own["change"], f"{label}, {name}, {way}: {own['runs'].mean():.0f} runs"
            show(text, f"{change.mean():+.2f}%", f"{change.min():+.2f} to {change.max():+.2f}")


def other_policies(bench: Bench) -> None:
    policies(bench, ("fullest", "reserved"))


def workers(bench: Bench) -> None:
    """The same search on SimPy itself: on one worker, on two, and killed on the way."""
    service, seconds, plans = ambusite.fit(bench.county), [], []
    ambusite.Search(service, policy=strong, jobs=2).campaign(12)  # Starts the processes.
    for jobs in (1, 2):
        start, search = time.perf_counter(), ambusite.Search(service, policy=strong, jobs=jobs)
        campaign = search.campaign(_SAMPLES)
        middle, best = time.perf_counter(), search.best_plan(search.train(campaign), effort="quick")
        seconds.append((middle - start, time.perf_counter() - start))
        plans.append((campaign.scores.tolist(), best.rows()))
    for part, one, two in zip(("a campaign", "with its search"), *seconds, strict=True):
        show(f"{part}: {one:.0f} s on one worker", f"{one / two:.2f}x on two", "at least 1.7")
    show("  the same results", str(plans[0] == plans[1]))

    out, paths = bench.folder / "killed", os.pathsep.join(map(str, (ROOT, ROOT / "scripts")))
    command, count = (
        [sys.executable, "-c", _KILLED, str(bench.county), str(out)],
        Path(f"{out}.runs"),
    )
    options = {"env": os.environ | {"PYTHONPATH": paths}, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **options, start_new_session=True) as child:
        while not count.exists() or count.stat().st_size < 125:
            time.sleep(0.05)
        os.killpg(child.pid, signal.SIGKILL)
    resumed = subprocess.run(command, **options, check=True, text=True).stdout
    kept = sum(len(np.load(file)["figures"]) for file in out.glob("runs/*.npz"))
    show("runs made twice after kill -9", str(count.stat().st_size - kept), "at most 50")
    show("  the same plan", str(resumed.strip() == best.stations.to_json()))


def experiments(bench: Bench) -> None:
    """500 points over five factors, on one core."""
    studies = bench.studies | ({"boone": bench.data / "boone" / "study.toml"} if bench.data else {})
    for name, study in studies.items():
        service = ambusite.fit(study, jobs=1)
        units = service.today.stations["units"].sum()
        factors = {"call_rate": (0.8, 1.2), "handling": (0.5, 3), "turnout": (0.5, 3)}
        factors |= {"speed": (0.8, 1.2), "units": (units, round(1.4 * units))}
        service.experiment(factors, 2)
        start = time.process_time()
        r2 = service.experiment(factors, 500).metamodel("p90").r2_
        show(f"{name}: held-out R2 {r2:.3f}", f"{time.process_time() - start:.0f} s", "under 30")
