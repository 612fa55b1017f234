"""This checkout beside the last release, which `make benchmark` installs in an environment of its own."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks import probes
from benchmarks.common import ROOT, RUNS, elsewhere, publish, table

ROUNDS = 3


def release() -> None:
    pythons = {"this checkout": sys.executable, "release 6ea1d8e": RUNS / "release/bin/python"}
    with TemporaryDirectory() as folder:
        file = probes.write_cohort(500, 20_000, Path(folder))
        # In turn, so that a busy spell on the machine slows both.
        laps = [
            pd.Series(elsewhere(python, ROOT / "benchmarks/peers/default.py", file, PYTHONPATH=""), name=name)
            for _ in range(ROUNDS)
            for name, python in pythons.items()
        ]
    seconds = pd.DataFrame(laps).groupby(level=0, sort=False).median().T
    seconds["ratio"] = seconds.iloc[:, 0] / seconds.iloc[:, 1]
    publish("benchmarks.md", "release", table(seconds.map("{:.2f}".format).reset_index(names="job")))
