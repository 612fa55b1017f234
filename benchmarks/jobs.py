"""Runs jobs in fresh processes."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import ONE_THREAD, ROOT, elsewhere, seconds
from benchmarks.peers.default import Job

_WARMING = [Job(700, 600, "log-normal", missing=0.02), Job(3000, 100), Job(100, 20)]


def _run(jobs: list[Job]) -> list[dict[str, Any]]:
    fields = [json.dumps(job._asdict()) for job in jobs]
    return list(elsewhere(sys.executable, ROOT / "benchmarks/peers/default.py", *fields))


@cache
def _compile(recipe: str) -> None:
    _run([job._replace(recipe=recipe) for job in _WARMING])


def measured(jobs: list[Job]) -> list[dict[str, Any]]:
    """In one process, whose kernels are in the cache."""
    _compile(jobs[0].recipe)
    return _run(jobs)


def in_turn(jobs: list[Job], rounds: int) -> list[pd.Series]:
    """The median figures of each job. They alternate, so that a busy spell on the machine slows all."""
    laps = [[measured([job])[0] for job in jobs] for _ in range(rounds)]
    return [pd.DataFrame(own).drop(columns="selected").median() for own in zip(*laps, strict=True)]


def shape_of(job: Job) -> str:
    return f"{job.rows:,} x {job.columns:,}, {job.kind}"


def command_seconds(file: Path, cache_folder: str) -> float:
    """Of ``koxkit select --effects``, with its kernels cached in the given folder."""
    arguments = ["select", str(file), "--time", "time", "--event", "event", "--seed", "0", "--effects"]
    settings = os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache_folder}
    command = [sys.executable, "-m", "koxkit", *arguments]
    return seconds(lambda: subprocess.run(command, env=settings, cwd=file.parent, capture_output=True, check=True))
