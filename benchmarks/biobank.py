"""`guided` beside release 1f41679, and many outcomes: their times, and the FDR over pairs.

The times are parts of `benchmarks.speed`. For the FDR, run ``python -m benchmarks.biobank [REPLICATIONS]``. Those runs
are cached in benchmarks/runs/biobank.
"""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd

import koxkit
from benchmarks.biobank_cohort import OPTIONS, Biobank, biobank
from benchmarks.common import ROOT, RUNS, elsewhere, machine, mean_and_error, publish, rate_at, replicated, table
from benchmarks.jobs import shape_of
from benchmarks.peers import many
from benchmarks.peers.default import Job

_PYTHONS = {"release": RUNS / "release/bin/python", "now": sys.executable}
_WARM_UP = Job(4000, 300, recipe="guided")
_WARM_UP_WIDE = Job(2100, 500, "factors", recipe="guided")
# With the rounds that each is timed.
_BESIDE_RELEASE = {
    Job(12_000, 700, recipe="guided"): 3,
    Job(12_000, 700, "factors", recipe="guided"): 1,
    Job(50_000, 3000, events=0.1, recipe="guided", threads=2): 1,
}
_SIGNALS = (10, 100, 300)
_ROUNDS = 3
_THIRTY = many.Job(9000, 400, 30, also_alone=True)
_HUNDRED = [many.Job(16_000, 950, 100, 0.04, threads=2), many.Job(50_000, 3000, 100, 0.04, threads=2)]

_SEED = 41
_LEVEL = 0.05
_REPLICATIONS = 150
_OF_THE_USUAL = 25  # replications, which are enough for a rate so far from the level
_DISEASES = 9
_COHORTS: dict[str, tuple[Any, ...]] = {
    "8,000 x 130": (8000, 130, _DISEASES),
    "8,000 x 130, 4% missing": (8000, 130, _DISEASES, 0.04),
    "8,000 x 130, no signal": (8000, 130, _DISEASES, 0.0, 0.0),
}
_WAYS = ("guided, over pairs", "guided, within each outcome", "one at a time, with Bonferroni")


def _timed(python: object, job: Job) -> dict[str, float]:
    """Run a job in a fresh process, after small ones that load the libraries and the kernels."""
    fields = [json.dumps(each._asdict()) for each in (_WARM_UP, _WARM_UP_WIDE, job)]
    found = elsewhere(python, "-P", ROOT / "benchmarks/peers/default.py", *fields)[-1]
    return {name: found[name] for name in ("seconds", "peak", "power", "fdp")}


def _medians(runs: list[tuple[object, Job]], rounds: int) -> list[pd.Series]:
    laps = [[_timed(*run) for run in runs] for _ in range(rounds)]
    return [pd.DataFrame(own).median() for own in zip(*laps, strict=True)]


def release() -> None:
    rows = []
    for job, rounds in _BESIDE_RELEASE.items():
        before, now = _medians([(python, job) for python in _PYTHONS.values()], rounds)
        rows.append(
            {
                "table": shape_of(job),
                "threads": job.threads,
                "release 1f41679": f"{before.seconds:.1f} s, {before.peak:.2f} GB",
                "now": f"{now.seconds:.1f} s, {now.peak:.2f} GB",
                "ratio": f"{before.seconds / now.seconds:.1f}",
                "signals found": f"{before.power * job.signals:.0f} and {now.power * job.signals:.0f}",
            }
        )
        print(*rows[-1].values(), sep="  ", flush=True)
    publish("benchmarks.md", "release", f"{table(rows)}\nMachine: {machine()}.")


def signals() -> None:
    jobs = [Job(5000, 1000, signals=count, recipe="guided") for count in _SIGNALS]
    found = _medians([(sys.executable, job) for job in jobs], _ROUNDS)
    rows = [
        {
            "signals": job.signals,
            "time": f"{own.seconds:.1f} s",
            "ratio": f"{own.seconds / found[0].seconds:.1f}",
            "found": f"{own.power * job.signals:.0f}",
        }
        for job, own in zip(jobs, found, strict=True)
    ]
    publish("benchmarks.md", "signals", table(rows))


def _many(job: many.Job) -> dict[str, float]:
    return dict(elsewhere(sys.executable, "-m", many.__name__, json.dumps(job._asdict())))


def thirty() -> None:
    found = _many(_THIRTY)
    sentence = (
        f"{_THIRTY.diseases} diseases on {_THIRTY.people:,} x {_THIRTY.proteins} take {found['seconds']:.1f} s on one "
        f"thread. That is {found['seconds'] / found['one of many']:.0f} times the {found['one of many']:.2f} s of one, "
        f"and {found['seconds'] / found['alone']:.0f} times the {found['alone']:.2f} s of `select` on one whose "
        "follow-up has been worked out."
    )
    publish("benchmarks.md", "thirty", sentence)


def hundred() -> None:
    rows = []
    for job in _HUNDRED:
        found = _many(job)
        rows.append(
            {
                "table": f"{job.people:,} x {job.proteins:,}",
                "time": f"{found['seconds'] / 60:.1f} min",
                "peak memory": f"{found['peak']:.1f} GB",
                "outcomes with a result": f"{job.diseases - found['failures']:.0f}",
                "false share": f"{found['fdp']:.3f}",
                "power": f"{found['power']:.2f}",
            }
        )
        publish("benchmarks.md", "hundred", table(rows))


def _case(replication: int, cohort: str) -> tuple[Biobank, dict[str, Any]]:
    case = biobank(np.random.default_rng([_SEED, replication]), *_COHORTS[cohort])
    return case, OPTIONS | {"fdr": _LEVEL, "seed": replication}


def _guided(replication: int, cohort: str) -> list[tuple[float, float]]:
    """Give the false discovery proportion over pairs, and the power, with one correction and with one an outcome."""
    case, options = _case(replication, cohort)
    guided = koxkit.select_many(case.table, "first_*", **options)
    within = [(name, feature) for name, result in guided.results.items() for feature in _by_itself(result)]
    return list(map(case.errors, (guided.selected, within)))


def _usual(replication: int, cohort: str) -> tuple[float, float]:
    case, options = _case(replication, cohort)
    scan = koxkit.select_many(case.table, "first_*", recipe="marginal", fdr_over="outcome", **options).table
    passed = scan[scan["p_value"] <= _LEVEL / len(scan)]
    return case.errors(list(zip(passed["outcome"], passed["feature"], strict=True)))


def _by_itself(result: koxkit.Result) -> list[str]:
    """Correct one outcome's p-values alone, as ``fdr_over="outcome"`` does, without testing again."""
    evidence = result.details.evidence["p_value"], result.diagnostics["weights"], result.diagnostics["others"]
    levels = koxkit.corrections.WeightedBH().smallest_levels(koxkit.core.Evidence(*map(np.array, evidence)))
    return [result.features[k] for k in np.flatnonzero(levels <= _LEVEL)]


def level(replications: int) -> None:
    rows = []
    for cohort in _COHORTS:
        found = list(replicated(_guided, replications, cohort).transpose(1, 2, 0))
        found.append(replicated(_usual, min(replications, _OF_THE_USUAL), cohort).T)
        for way, (false, power) in zip(_WAYS, found, strict=True):
            rates = {"FDR": rate_at(false, _LEVEL), "power": mean_and_error(power)}
            rows.append({"cohort": cohort, "method": way, "replications": len(false)} | rates)
            print(*rows[-1].values(), sep="  ", flush=True)
    publish("many.md", "level", f"At level {_LEVEL}:\n\n{table(rows)}")


if __name__ == "__main__":
    from benchmarks import biobank as by_name  # so that workers and the cache can find its functions

    by_name.level(int(sys.argv[1]) if sys.argv[1:] else _REPLICATIONS)
