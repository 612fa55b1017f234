"""The samplers of koxkit-exact, for docs/exact.md; and the cost of several levels, for docs/studies.md.

python -m benchmarks.exact [laws] [speed] [levels]

The first resumes if stopped. The second needs the environment that `make benchmark` makes for knockpy.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from koxkit_exact import Markov, MarkovConditional, Metro, StateChain, TChain

from benchmarks.common import RUNS, elsewhere, publish, table
from koxkit import Recipe
from koxkit.methods import Guided
from koxkit.methods.knockoffs.diagnostics import copy_correlation
from koxkit.samplers import Gaussian
from koxkit.statistics import LCD
from koxkit.studies import Study

_SEED = 39
_REPLICATIONS = 200
_LEVELS = [0.1, 0.2]
_SIZE: dict[str, Any] = {"n": 400, "p": 50, "signals": 15}
_TIMED = ((500, 100), (2000, 500))
_ROUNDS = 5


def _knockoffs(sampler: Any) -> Recipe:
    return Recipe(sampler=sampler, statistic=LCD(alpha="noise"))


def laws() -> None:
    gaussian = {"Gaussian copies": _knockoffs(Gaussian(construction="maxent"))}
    of_chains = {"markov": _knockoffs(Markov(from_design=True)), "markov, estimated": _knockoffs(Markov())}
    tests = {"dcrt with markov": {"name": "dcrt", "conditional": MarkovConditional(from_design=True), "resamples": 999}}
    settings: dict[str, tuple[Any, dict[str, Any]]] = {
        "state-chain": (StateChain(**_SIZE, effect=0.45), of_chains | gaussian | tests),
        "t-chain, 5 df": (TChain(**_SIZE, effect=0.3), {"metro": _knockoffs(Metro())} | gaussian),
        "t-chain, 3 df": (TChain(**_SIZE, effect=0.3, df=3), {"metro": _knockoffs(Metro())} | gaussian),
    }
    rows: list[dict[str, object]] = []
    for name, (design, methods) in settings.items():
        study = Study([design], methods, replications=_REPLICATIONS, seed=_SEED, agreement=False, levels=_LEVELS)
        for method, own in study.run(RUNS / "exact", n_jobs=-1).summary.groupby("method", sort=False):
            row: dict[str, object] = {"law": name, "method": method}
            for each in own.itertuples():
                row[f"FDR at {each.level}"] = f"{each.fdr:.3f} ({each.fdr_se:.3f})"
                row[f"power at {each.level}"] = f"{each.power:.2f} ({each.power_se:.2f})"
            rows.append(row)
    publish("exact.md", "laws", f"With {_REPLICATIONS} replications:\n\n{table(rows)}")


def speed() -> None:
    rows: list[dict[str, object]] = []
    for n, p in _TIMED:
        design = TChain(n=n, p=p)
        rng = np.random.default_rng(_SEED)
        covariates = design.simulate(rng).covariates
        start = time.process_time()
        copies = Metro().fit(covariates, 1)(rng)
        ours = time.process_time() - start
        with TemporaryDirectory() as folder:
            np.save(file := Path(folder, "chain.npy"), covariates.values)
            theirs = elsewhere(RUNS / "knockpy/bin/python", "benchmarks/peers/metro.py", file, design.rho, design.df)
        likeness = copy_correlation(covariates.values, copies, covariates.groups).mean()
        rows.append(
            {
                "table": f"{n:,} x {p:,}",
                f"knockpy {theirs['version']}": f"{theirs['seconds']:.2f} s",
                "metro": f"{ours:.2f} s",
                "knockpy's correlation": f"{theirs['correlation']:.2f}",
                "metro's": f"{likeness:.2f}",
            }
        )
    publish("exact.md", "speed", table(rows))


def _cpu_seconds(levels: list[float]) -> float:
    study = Study(["ar1"], {"guided": Guided()}, replications=4, seed=_SEED, agreement=False, levels=levels)
    with TemporaryDirectory() as folder:
        start = time.process_time()
        study.run(folder)
        return time.process_time() - start


def levels() -> None:
    _cpu_seconds([0.1])  # which loads the kernels
    ratios = [_cpu_seconds([0.05, 0.1, 0.2]) / _cpu_seconds([0.1]) for _ in range(_ROUNDS)]
    text = f"For `guided` on `ar1`, three levels take {np.median(ratios):.2f} times as long as one"
    publish("studies.md", "levels", f"{text} (the median of {_ROUNDS} rounds of `python -m benchmarks.exact levels`).")


if __name__ == "__main__":
    parts = {"laws": laws, "speed": speed, "levels": levels}
    for part in sys.argv[1:] or parts:
        parts[part]()
