import json
import os
import subprocess
import sys
from functools import cache
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

import koxkit
from koxkit.analysis.choosing import chosen_method
from koxkit.core import Outcome
from koxkit.data.preparation import prepare
from koxkit.inference.kinds import kind_of
from koxkit.methods.generic import checked_findings
from koxkit.report.result_views import full_view
from koxkit.report.terminal import as_text
from koxkit.runtime.collecting import collecting
from koxkit.runtime.seeds import stream

ROOT = Path(__file__).parent.parent
PUBLIC_MODULES = [
    "koxkit",
    "koxkit.conditionals",
    "koxkit.core",
    "koxkit.corrections",
    "koxkit.cox",
    "koxkit.datasets",
    "koxkit.errors",
    "koxkit.filters",
    "koxkit.guides",
    "koxkit.methods",
    "koxkit.models",
    "koxkit.report",
    "koxkit.samplers",
    "koxkit.statistics",
    "koxkit.studies",
    "koxkit.studies.designs",
    "koxkit.testing",
]
PACKAGE = Path(koxkit.__file__).parent  # wherever it is installed
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
HOSTILE = ["<script>alert(1)</script>", "[bold]x", "$a_b^$", "=1+1"]


@cache
def stored(file, name):
    return json.loads((ROOT / f"tests/oracles/{file}.json").read_text())[name]


def oracle(name):
    cohort = stored("cox", name)
    arrays = {key: np.array(cohort[key]) for key in ("x", "time", "event", "entry", "strata", "weights")}
    return cohort | arrays | {"y": Outcome(arrays["time"], arrays["event"] == 1).structured()}


def chain(p, rho=0.5):
    return rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def survival(eta, rng, events=0.75):
    return Outcome(rng.exponential(np.exp(-eta)), rng.random(len(eta)) < events).structured()


def simulated(seed=0, n=250, p=20, signals=8, effect=0.7):
    """Gaussian AR(1) covariates whose first few have an effect."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) @ np.linalg.cholesky(chain(p)).T
    return X, survival(effect * X[:, :signals].sum(axis=1), rng)


def clinic(n=80):
    """A small table as a clinic might keep it."""
    rng = np.random.default_rng(3)
    genes = rng.standard_normal((n, 6)).round(3)
    table = pd.DataFrame(
        {
            "time": (0.1 + 20 * rng.exponential(np.exp(-genes[:, 0]))).round(1),
            "event": (rng.random(n) < 0.7).astype(int),
            "age": rng.integers(30, 80, n),
            "stage": rng.choice(["I", "II", "III"], n),
            "région": rng.choice(["None", "Nord", "Côte"], n),
        }
    )
    return table.join(pd.DataFrame(genes, columns=[f"gene{k}" for k in range(6)]))


def slow_loss(eta, outcome, ties="breslow"):
    """The negative log partial likelihood, straight from its definition."""
    from scipy.special import logsumexp

    n = len(eta)
    w = np.ones(n) if outcome.weights is None else outcome.weights
    strata = np.zeros(n) if outcome.strata is None else outcome.strata
    entry = np.full(n, -1.0) if outcome.entry is None else outcome.entry
    total = -np.sum(w * outcome.event * eta)
    for stratum, time in set(zip(strata[outcome.event], outcome.time[outcome.event], strict=True)):
        at_risk = (strata == stratum) & (entry < time) & (outcome.time >= time)
        dying = at_risk & outcome.event & (outcome.time == time)
        for k in range(dying.sum()):
            share = 1 - dying * (k / dying.sum() if ties == "efron" else 0)
            total += w[dying].mean() * logsumexp(eta[at_risk], b=(w * share)[at_risk])
    return total


def selected_in(cohort, recipe, seed):
    """What `koxkit.select` selects, without the time that the rest of a result takes."""
    with collecting():
        findings = checked_findings(chosen_method(recipe), cohort, stream(seed))
    return list(compress(cohort.features, findings.selected))


def selection(X, y=None, *, recipe, seed, **options):
    return selected_in(prepare(X, y, options), recipe, seed)


def interactions(cohort, features, rng):
    """The rows and the notes of some features' effects in a trial, whether or not they would be selected."""
    from benchmarks.common import straight_refit

    return kind_of(cohort).effects(straight_refit(cohort, np.array(features), rng), np.array(features), rng)


def within(errors, level):
    """Whether a simulated error rate is at most the level, give or take two standard errors."""
    return np.mean(errors) <= level + 2 * np.std(errors) / np.sqrt(len(errors))


def fdp(selected, truth):
    return len(set(selected) - set(truth)) / max(len(selected), 1)


def python(*arguments, path=None, cwd=None):
    """Run this Python afresh, perhaps with one more folder of packages."""
    folders = filter(None, [path, os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd, check=False)


def install(folder, name, source):
    """Lay out a plugin in `folder` as an installer would."""
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[koxkit]\n{name} = {name}\n")


def in_full(result):
    """As --verbose prints it."""
    return as_text(full_view(result))
