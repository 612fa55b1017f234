"""Timing, and writing measurements into the docs."""

import json
import os
import platform
import re
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

from koxkit.core import Cohort
from koxkit.data.arrays import Floats, Ints
from koxkit.data.observed import adjusted_labels
from koxkit.inference.refit import Refit, labels_of
from koxkit.inference.regression.choice import fixed_terms
from koxkit.inference.regression.fitter import Fitter
from koxkit.models import Cox
from koxkit.report.tables import markdown

ROOT = Path(__file__).parent.parent
RUNS = ROOT / "benchmarks/runs"  # resumable stores and the peers' environments; not in git
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The median of some timings."""
    laps = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        laps.append(time.perf_counter() - start)
    return sorted(laps)[len(laps) // 2]


def elsewhere(*command: object, **environment: str) -> Any:
    """Run a fresh process on one thread, and read the JSON on its last line."""
    settings = os.environ | ONE_THREAD | environment
    done = subprocess.run(
        list(map(str, command)), env=settings, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def table(rows: Sequence[dict[str, object]] | pd.DataFrame) -> str:
    return markdown(pd.DataFrame(rows).astype(str))


def replicated(one: Callable[..., Any], replications: int, *arguments: Any) -> Floats:
    """``one(replication, *arguments)`` for each replication, on every core. It is cached, and so resumes."""
    cached = Memory(RUNS / one.__module__.rpartition(".")[2], verbose=0).cache(one)
    return np.array(Parallel(-1)(delayed(cached)(k, *arguments) for k in range(replications)), dtype=float)


def mean_and_error(values: Floats) -> str:
    if np.isnan(values).all():
        return "-"
    return f"{values.mean():.2f} ({values.std(ddof=1) / np.sqrt(len(values)):.2f})"


def rate_at(proportions: Floats, level: float) -> str:
    """Write an FDR and its standard error, with a mark if it is two of those over the level."""
    error = proportions.std(ddof=1) / np.sqrt(len(proportions))
    return f"{proportions.mean():.3f} ({error:.3f})" + (" !" if proportions.mean() > level + 2 * error else "")


def publish(page: str, name: str, text: str) -> None:
    """Replace what stands between a page's two markers of that name."""
    print(text, flush=True)
    path = ROOT / "docs" / page
    before, _, after = path.read_text().split(marker := f"<!-- {name} -->")
    path.write_text(f"{before}{marker}\n\n{text.strip()}\n\n{marker}{after}")


def straight_refit(cohort: Cohort, features: Ints, rng: np.random.Generator) -> Refit:
    """The Cox model of some features and the adjusted covariates as straight lines, without a whole run."""
    terms = fixed_terms(cohort, [*adjusted_labels(cohort), *labels_of(cohort, features)])
    return Refit(cohort, features, terms, Fitter(cohort.outcome, Cox()), rng)
