"""This checkout beside earlier releases. The figures are printed, as the docs hold only today's."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import Memory

from benchmarks import probes
from benchmarks.common import RUNS, mean_and_error, publish, table
from benchmarks.jobs import OURS, command_seconds, in_turn, measured, shape_of
from benchmarks.peers.default import Job
from koxkit.runtime.versions import source_digest

FIRST = "6ea1d8e"
LAST = "3db5944"
DENSE = Job(300, 20_000, "factors", signals=30, recipe="posterior")
TIMED = [
    (Job(16_000, 900), FIRST),
    (Job(0, 0, dataset="gse1992", threads=2), LAST),
    (DENSE._replace(threads=2), LAST),
    (Job(9000, 700, missing=0.04), LAST),
]
# Effects are weak enough that some are missed, so that a change in power can show.
NEARLY_COMPLETE = [
    Job(4000, 200, "factors", signals=20, size=4.5, missing=0.045),
    Job(900, 900, "log-normal", signals=20, size=5, missing=0.0009),
]
_REPLICATIONS = 6
DENSE_TRUTHS = {DENSE._replace(size=10): 2, Job(400, 1000, signals=60, size=4, recipe="posterior"): 4}
_RESEED = 1000
_COMMANDS = 7


def release() -> None:
    rows = []
    for job, commit in TIMED:
        ours, theirs = in_turn([(job, OURS), (job, commit)], rounds=1)
        rows.append(
            {
                "work": f"{job.recipe} on {shape_of(job)}, {job.missing:.0%} made missing, threads: {job.threads}",
                OURS: f"{ours.seconds:.1f} s, {ours.peak:.2f} GB",
                "release": f"{commit}: {theirs.seconds:.1f} s, {theirs.peak:.2f} GB",
                "speed": f"{theirs.seconds / ours.seconds:.1f}x",
            }
        )
    print(table(rows))
    with TemporaryDirectory() as folder:
        file = probes.write_cohort(150, 13, Path(folder))
        first, *later = (
            [command_seconds(file, f"{folder}/{number}", version) for number, version in enumerate((OURS, LAST))]
            for _ in range(1 + _COMMANDS)
        )
    for version, cold, warm in zip((OURS, LAST), first, np.median(later, axis=0), strict=True):
        print(f"{version}: a first run with effects takes {cold:.1f} s, and the next {warm:.2f} s.")


def _on_two_seeds(job: Job, version: str, code: str) -> dict[str, float]:
    """`code` is only for the cache to know."""
    both = measured([job, job._replace(reseed=_RESEED)], version)
    first, second = (set(each["selected"]) for each in both)
    agreement = len(first & second) / len(first | second) if first | second else 1.0
    means = pd.DataFrame(both)[["fdp", "power"]].mean()
    return {"FDR": means["fdp"], "power": means["power"], "agreement": agreement}


def _errors(job: Job, version: str, replications: int) -> pd.DataFrame:
    """Nothing is timed, so it uses every core. It resumes if stopped."""
    remembered = Memory(RUNS / "power", verbose=0).cache(_on_two_seeds)
    code = source_digest() if version == OURS else version
    jobs = [job._replace(seed=seed) for seed in range(1, replications + 1)]
    with ThreadPoolExecutor(cpu_count()) as pool:
        return pd.DataFrame(pool.map(partial(remembered, version=version, code=code), jobs))


def _compared(job: Job, other: Job, version: str, replications: int) -> dict[str, object]:
    ours = _errors(job, OURS, replications)
    change = ours - _errors(other, version, replications)
    row: dict[str, object] = {"method": job.recipe, "table": shape_of(job), "missing": f"{job.missing:.2%}"}
    for name in ours:
        row[name] = f"{ours[name].mean():.2f}"
        row[f"change in {name}"] = mean_and_error(change[name])
    return row


def power() -> None:
    rows = [_compared(job, job, LAST, _REPLICATIONS) for job in NEARLY_COMPLETE]
    rows += [_compared(job, job, LAST, replications) for job, replications in DENSE_TRUTHS.items()]
    print(table(rows))


def sparing() -> None:
    """What is spared on a nearly complete table, beside the same code without it."""
    jobs = [job._replace(recipe=recipe) for recipe in ("default", "guided") for job in NEARLY_COMPLETE]
    rows = [_compared(job, job._replace(thorough=True), OURS, _REPLICATIONS) for job in jobs]
    publish("validity.md", "sparing", table(rows))
