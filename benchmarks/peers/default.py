"""Runs koxkit on simulated tables, and prints what it took and found.

Each argument is a `Job`'s fields as JSON, and the answers are a list.
"""

import json
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import koxkit

_FACTORS = 10


class Job(NamedTuple):
    rows: int
    columns: int
    kind: str = "chain"  # or "factors", or "log-normal" for a chain that is seen through exp
    signals: int = 10
    size: float = 7.0  # of an effect, times the root of the events
    events: float = 0.7
    recipe: str = "default"
    threads: int = 1
    seed: int = 0
    missing: float = 0.0  # the share of values; four times as high in those who die early as in the rest
    reseed: int = 0  # added to the seed of the selection alone
    thorough: bool = False  # whether to forgo what is spared on a large, nearly complete table


def covariates(job: Job, rng: np.random.Generator) -> np.ndarray:
    """(columns, rows), correlated at about 0.5 with their neighbours or through factors. No second table is held."""
    X = np.empty((job.columns, job.rows))
    factors = rng.standard_normal((_FACTORS, job.rows))
    common = rng.standard_normal(job.rows)
    for column in X:
        if job.kind == "factors":
            common = rng.standard_normal(_FACTORS) @ factors * (2 / _FACTORS) ** 0.5
        column[:] = 0.5 * common + 0.75**0.5 * rng.standard_normal(job.rows)
        common = column
    return X


def simulated(job: Job) -> tuple[np.ndarray, dict[str, Any], set[int]]:
    """The table, the outcome as arguments of `select`, and the signals."""
    rng = np.random.default_rng(job.seed)
    X = covariates(job, rng)
    signals = rng.choice(job.columns, job.signals, replace=False)
    effects = rng.choice([-1, 1], job.signals) * job.size / np.sqrt(job.rows * job.events)
    times = rng.exponential(np.exp(-effects @ X[signals]))
    end = np.quantile(times, job.events)
    if job.kind == "log-normal":
        np.exp(X, out=X)
    if job.missing:
        chances = job.missing * np.where(times <= np.median(times), 1.6, 0.4)
        for column in X:
            column[rng.random(job.rows) < chances] = np.nan
    return X.T, {"time": np.minimum(times, end), "event": times <= end}, set(signals.tolist())


def run(job: Job) -> dict[str, Any]:
    X, outcome, signals = simulated(job)
    if job.thorough:
        from koxkit.covariates import imputation  # here, as the release runs this file too

        imputation.LARGE = sys.maxsize

    start = time.perf_counter()
    result = koxkit.select(X, **outcome, recipe=job.recipe, seed=job.seed + job.reseed, n_jobs=job.threads)
    seconds = time.perf_counter() - start
    true = len(set(result.selected) & signals)
    return {
        "seconds": seconds,
        "peak": int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9,
        "power": true / max(job.signals, 1),
        "fdp": 1 - true / len(result.selected) if result.selected else 0.0,
        "selected": list(map(str, result.selected)),
    }


if __name__ == "__main__":
    print(json.dumps([run(Job(**json.loads(fields))) for fields in sys.argv[1:]]))
