"""Runs jobs in fresh processes: of this checkout, or of a release in the environment that `make benchmark` gives it."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import ONE_THREAD, ROOT, RUNS, elsewhere, seconds
from benchmarks.peers.default import Job

OURS = "this checkout"
_WARMING = [Job(700, 600, "log-normal", missing=0.02), Job(3000, 100), Job(100, 20)]


def python_of(version: str) -> list[str]:
    """`version` is `OURS`, or the commit of a release. That is isolated, lest PYTHONPATH put ours in its place."""
    if version == OURS:
        return [sys.executable]
    return [str(RUNS / f"release-{version}/bin/python"), "-I"]


def _run(jobs: list[Job], version: str) -> list[dict[str, Any]]:
    fields = [json.dumps(job._asdict()) for job in jobs]
    return list(elsewhere(*python_of(version), ROOT / "benchmarks/peers/default.py", *fields))


@cache
def _compile(version: str, recipe: str) -> None:
    _run([job._replace(recipe=recipe) for job in _WARMING], version)


def measured(jobs: list[Job], version: str = OURS) -> list[dict[str, Any]]:
    """In one process, whose kernels are in the cache."""
    _compile(version, jobs[0].recipe)
    return _run(jobs, version)


def in_turn(runs: list[tuple[Job, str]], rounds: int) -> list[pd.Series]:
    """The median figures of each job and version. They alternate, so that a busy spell on the machine slows all."""
    laps = [[measured([job], version)[0] for job, version in runs] for _ in range(rounds)]
    return [pd.DataFrame(own).drop(columns="selected").median() for own in zip(*laps, strict=True)]


def shape_of(job: Job) -> str:
    return job.dataset or f"{job.rows:,} x {job.columns:,}, {job.kind}"


def command_seconds(file: Path, cache_folder: str, version: str = OURS) -> float:
    """Of ``koxkit select --effects``, with its kernels cached in the given folder."""
    arguments = ["select", str(file), "--time", "time", "--event", "event", "--seed", "0", "--effects"]
    settings = os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache_folder}
    command = [*python_of(version), "-m", "koxkit", *arguments]
    return seconds(lambda: subprocess.run(command, env=settings, cwd=file.parent, capture_output=True, check=True))
