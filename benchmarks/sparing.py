"""What is spared on a large, nearly complete table, beside the same code without that."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count

import pandas as pd
from joblib import Memory

from benchmarks.common import RUNS, mean_and_error, publish, table
from benchmarks.jobs import measured, shape_of
from benchmarks.peers.default import Job
from koxkit.runtime.versions import source_digest

# Effects are weak enough that some are missed, so that a change in power can show.
NEARLY_COMPLETE = [
    Job(4000, 200, "factors", signals=20, size=4.5, missing=0.045),
    Job(900, 900, "log-normal", signals=20, size=5, missing=0.0009),
]
_REPLICATIONS = 6
_RESEED = 1000


def _on_two_seeds(job: Job, code: str) -> dict[str, float]:
    """`code` is only for the cache to know."""
    both = measured([job, job._replace(reseed=_RESEED)])
    first, second = (set(each["selected"]) for each in both)
    agreement = len(first & second) / len(first | second) if first | second else 1.0
    means = pd.DataFrame(both)[["fdp", "power"]].mean()
    return {"FDR": means["fdp"], "power": means["power"], "agreement": agreement}


def _errors(job: Job) -> pd.DataFrame:
    """Nothing is timed, so it uses every core. It resumes if stopped."""
    remembered = Memory(RUNS / "sparing", verbose=0).cache(_on_two_seeds)
    jobs = [job._replace(seed=seed) for seed in range(1, _REPLICATIONS + 1)]
    with ThreadPoolExecutor(cpu_count()) as pool:
        return pd.DataFrame(pool.map(partial(remembered, code=source_digest()), jobs))


def _compared(job: Job) -> dict[str, object]:
    spared = _errors(job)
    change = spared - _errors(job._replace(thorough=True))
    row: dict[str, object] = {"method": job.recipe, "table": shape_of(job), "missing": f"{job.missing:.2%}"}
    for name in spared:
        row[name] = f"{spared[name].mean():.2f}"
        row[f"change in {name}"] = mean_and_error(change[name])
    return row


def sparing() -> None:
    jobs = [job._replace(recipe=recipe) for job in NEARLY_COMPLETE for recipe in ("default", "guided")]
    publish("validity.md", "sparing", table(list(map(_compared, jobs))))
