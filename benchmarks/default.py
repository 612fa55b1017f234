"""The studies behind the default recipe, for docs/default.md. Each resumes if stopped.

python -m benchmarks.default choices      the default beside itself with one thing changed
python -m benchmarks.default nonlinear    ours and the plugins' statistics on a non-linear hazard
"""

import sys
from typing import Any

import pandas as pd

from benchmarks.common import RUNS, publish, table
from koxkit.api.recipe import Recipe
from koxkit.methods import Default
from koxkit.report.tables import with_errors
from koxkit.statistics import LCD
from koxkit.studies import Study
from koxkit.studies.designs import AR1, Block, Planted
from koxkit.studies.simulation import CoxDesign

# How each table is cut, and its larger number of signals.
TABLES: dict[str, tuple[dict[str, Any], int]] = {
    "nki70": ({}, 12),
    "dataOvarian1": ({}, 20),
    "rhc": ({"rows": 1000}, 12),
    "support2": ({"rows": 1000}, 12),
    "wpbc": ({}, 12),
    "chop": ({"features": 500}, 20),
    "DBCD": ({"features": 500}, 20),
    "micro.censure": ({}, 12),
    "MCLcleaned": ({}, 12),
}
CHAIN = AR1(n=300, p=300, rho=0.8, signals=30, signs="positive")


def planted(name: str, signals: int, signs: Any = "random") -> Planted:
    return Planted(data=name, signals=signals, signs=signs, **TABLES[name][0])


def cells() -> dict[tuple[str, int, str], CoxDesign]:
    """By table, signals and signs."""
    found: dict[tuple[str, int, str], CoxDesign] = {}
    for name, (_, many) in TABLES.items():
        found |= {(name, k, signs): planted(name, k, signs) for k in (4, many) for signs in ("random", "aligned")}
        found[name, 0, "-"] = planted(name, 0)
    for signals, signs in [(4, "random"), (20, "random"), (30, "positive")]:
        found["AR(1) 0.8", signals, signs] = CHAIN.replace(signals=signals, signs=signs)
    found["AR(1) 0.8, wide", 10, "random"] = CHAIN.replace(p=1000, signals=10, signs="random")
    return found


def choices() -> None:
    designs: list[CoxDesign] = [planted("nki70", 4), planted("nki70", 12), planted("wpbc", 12), planted("DBCD", 20)]
    twins = Block(n=300, p=100, rho=0.98, size=2, effect=0.8)
    parts = []
    for design in [*designs, twins]:
        shape = design.covariates().values.shape if isinstance(design, Planted) else (twins.n, twins.p)
        base = Default().recipe_for(shape[0], shape[1]).replace(draws=10)
        lasso = {name: value for name, value in base.statistic if name in LCD.model_fields}
        methods = {
            "the default, at 10 draws": base,
            "1 draw, knockoff+": base.replace(draws=1, filter="knockoff+"),
            "1 copy": base.replace(copies=1, runners_up=None),
            "no runner-up": base.replace(runners_up=None),
            "15 copies": base.replace(copies=15),
            "lcd, with a discount of 0.5": base.replace(statistic=LCD(**lasso | {"discount": 0.5})),
            "inner level 0.6": base.replace(filter=base.filter.replace(inner=0.6)),
            "no copula": base.replace(sampler=base.sampler.replace(copula=False)),
            "factors alone": base.replace(sampler=base.sampler.replace(covariance="factor")),
            "Ledoit-Wolf": base.replace(sampler=base.sampler.replace(covariance="ledoit-wolf")),
        }
        parts.append(Study([design], methods, replications=25, seed=2).run(RUNS / "choices", n_jobs=-1).summary)
    means = pd.concat(parts[:-1]).groupby("method", sort=False)[["power", "agreement", "fdr"]].mean()
    means["FDR with twins"] = parts[-1].set_index("method")["fdr"]
    text = means.map("{:.2f}".format).rename(columns={"fdr": "FDR"}).reset_index(names="recipe")
    publish("default.md", "choices", table(text))


def nonlinear() -> None:
    design = AR1(n=500, p=20, signals=6, effect=0.7, shape="absolute")
    statistics = ("lcd", "partially-linear", "forest", "boosting", "neural")
    methods = {name: Recipe.from_dict({"statistic": name}) for name in statistics}
    results = Study([design], methods, replications=60, seed=1, agreement=False).run(RUNS / "nonlinear", n_jobs=-1)
    publish("recipes.md", "nonlinear", table(with_errors(results.summary)[["method", "FDR", "power"]]))


if __name__ == "__main__":
    studies = {"choices": choices, "nonlinear": nonlinear}
    for name in sys.argv[1:] or studies:
        studies[name]()
