"""Power, speed and coverage with several rows a patient, for docs/intervals.md: ``python -m benchmarks.intervals``."""

import resource
import sys
import time

import numpy as np
import pandas as pd

import koxkit
from benchmarks.cohorts import Case, Rng
from benchmarks.common import elsewhere, publish, replicated, straight_refit, table
from benchmarks.dependent_designs import assays, intervals
from benchmarks.designs import DESIGNS
from koxkit.data.preparation import prepare
from koxkit.inference.effect_rows import refitted_effects

_LEVEL = 0.1
_SIGNALS = 3
_EFFECT = 0.45
_REPLICATIONS = 100
_SEED = 25
_SIZES = (10_000, 100_000, 200_000, 500_000, 1_000_000)  # intervals
_INTERVALS_A_PATIENT = 4.4
_COVERED = (
    "12 uneven clusters",
    "20 even clusters",
    "20 uneven clusters",
    "50 uneven clusters",
    "Drifting assays",
    "Recurrent events under a frailty",
)


def _visited(rng: Rng, patients: int, features: int) -> Case:
    values = assays(rng, patients, features)
    return intervals(rng, values, _EFFECT * values[..., :_SIGNALS].sum(axis=2), _SIGNALS, rate=0.1)


def _errors(replication: int, method: str) -> tuple[float, float]:
    case = _visited(np.random.default_rng([_SEED, replication]), 500, 20)
    return case.errors(koxkit.select(case.X, **case.options, recipe=method, fdr=_LEVEL, seed=replication).selected)


def power() -> None:
    rows = []
    for method in ("guided", "cox-bh", "lasso", "marginal"):
        fdr, found = replicated(_errors, _REPLICATIONS, method).mean(axis=0)
        rows.append({"method": method, "FDR": f"{fdr:.2f}", "power": f"{found:.2f}"})
    publish("validity.md", "visits", table(pd.DataFrame(rows)))


def _covers(replication: int, label: str) -> list[bool]:
    """For the first three features, which have no effect."""
    rng = np.random.default_rng([_SEED, replication])
    case = DESIGNS[label](rng, 0)
    rows, _ = refitted_effects(straight_refit(prepare(case.X, None, case.options), np.arange(_SIGNALS), rng))
    return [row["lower"] <= 1 <= row["upper"] for row in rows]


def coverage() -> None:
    rows = []
    for label in _COVERED:
        shares = replicated(_covers, 4 * _REPLICATIONS, label).mean(axis=0)
        rows.append({"design": label, "coverage of three coefficients": ", ".join(f"{each:.2f}" for each in shares)})
    publish("intervals.md", "coverage", table(pd.DataFrame(rows)))


def timed(size: int) -> dict[str, str]:
    case = _visited(np.random.default_rng(_SEED), round(size / _INTERVALS_A_PATIENT), 100)
    small = _visited(np.random.default_rng(_SEED), 200, 5)
    koxkit.select(small.X, **small.options, recipe="guided", seed=0)  # loads the kernels
    start = time.perf_counter()
    result = koxkit.select(case.X, **case.options, recipe="guided", fdr=_LEVEL, seed=0)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    found = len(case.signals.intersection(result.selected))
    return {
        "intervals": f"{len(case.X):,}",
        "seconds": f"{seconds:.0f}",
        "GB": f"{gigabytes:.1f}",
        "signals found": f"{found} of {_SIGNALS}",
    }


def speed() -> None:
    rows = []
    for size in _SIZES:
        program = f"import json; from benchmarks.intervals import timed; print(json.dumps(timed({size})))"
        rows.append(elsewhere(sys.executable, "-c", program))
    publish("intervals.md", "speed", table(pd.DataFrame(rows)))


if __name__ == "__main__":
    from benchmarks import intervals as by_name  # so that workers can find its functions

    for part in sys.argv[1:] or ("power", "coverage", "speed"):
        getattr(by_name, part)()
