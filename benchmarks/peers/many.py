"""Runs `select_many` on a simulated biobank, and prints what it took and found.

The argument is a `Job`'s fields as JSON.
"""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import koxkit
from benchmarks.biobank_cohort import OPTIONS, biobank

_LEVEL = 0.05
_ALONE = 6  # diseases that are also run one at a time


class Job(NamedTuple):
    people: int
    proteins: int
    diseases: int
    missing: float = 0.0
    threads: int = 1
    also_alone: bool = False


def _alone(table: pd.DataFrame, disease: str, threads: int) -> float:
    """Time `select` on one disease, once its follow-up has been worked out."""
    incident = table[~(table[disease] <= table["baseline"])]
    end = incident[[disease, "died"]].assign(closing=pd.Timestamp(OPTIONS["closing"])).min(axis=1)
    status = np.select([incident[disease] <= end, incident["died"] <= end], [1, 2])
    features = incident.filter(regex="^(protein_.*|age|sex)$")
    outcome: dict[str, Any] = {"time": (end - incident["baseline"]).dt.days, "event": status, "competing": 2}
    start = time.perf_counter()
    koxkit.select(features, **outcome, event_value=1, adjust=OPTIONS["adjust"], recipe="guided", seed=0, n_jobs=threads)
    return time.perf_counter() - start


def _one_of_many(table: pd.DataFrame, disease: str, threads: int) -> float:
    """Time `select_many` on a table that has one disease."""
    own = table.drop(columns=table.filter(like="first_").columns.drop(disease))
    start = time.perf_counter()
    koxkit.select_many(own, disease, **OPTIONS, seed=0, n_jobs=threads)
    return time.perf_counter() - start


def run(job: Job) -> dict[str, float]:
    warm_up = biobank(np.random.default_rng(1), 4000, 260, 2, job.missing).table
    koxkit.select_many(warm_up, "first_*", **OPTIONS, seed=0)
    cohort = biobank(np.random.default_rng(0), job.people, job.proteins, job.diseases, job.missing)
    start = time.perf_counter()
    many = koxkit.select_many(cohort.table, "first_*", **OPTIONS, fdr=_LEVEL, seed=0, n_jobs=job.threads)
    found = {"seconds": time.perf_counter() - start, "failures": len(many.failures)}
    found["peak"] = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9
    found["fdp"], found["power"] = cohort.errors(many.selected)
    if job.also_alone:
        _alone(warm_up, "first_000", job.threads)
        for key, timed in (("alone", _alone), ("one of many", _one_of_many)):
            found[key] = float(np.mean([timed(cohort.table, name, job.threads) for name in many.names[:_ALONE]]))
    return found


if __name__ == "__main__":
    print(json.dumps(run(Job(**json.loads(sys.argv[1])))))
