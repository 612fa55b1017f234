"""The paper reproduced, for docs/paper.md: ``python -m benchmarks.paper``. It resumes if stopped."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import koxkit
from benchmarks.common import RUNS, publish, table
from benchmarks.figures import publish_figure
from benchmarks.published import PUBLISHED
from koxkit.report.style import BLUE, INK, VERMILION, canvas
from koxkit.statistics import LCD
from koxkit.studies import paper, paper_study

METHODS = ("lasso", "knockoff", "knockoff+")
FIVE = {"N", "QSCN6L1", "ZNF533", "IGFBP5_1", "PRC1"}


def simulations() -> None:
    results = paper_study().run(RUNS / "paper", n_jobs=-1)
    if results.summary["failed"].any():
        raise SystemExit(results.notes)
    ours, records = results.summary.set_index(["setting", "method"]), []
    for number, setting in enumerate(paper.settings()):
        theirs = np.array(PUBLISHED[setting[:5]])[:, setting.case - 1] / 1000
        for method, fdr in zip(METHODS, theirs, strict=False):
            found = ours.loc[(number, method), ["fdr", "fdr_se", "power", "power_se"]].to_dict()
            records.append(setting._asdict() | found | {"method": method, "their_fdr": fdr, "their_power": theirs[3]})
    both = pd.DataFrame(records)

    def beside(rows: pd.DataFrame, measure: str) -> list[str]:
        columns = rows[[measure, f"{measure}_se", f"their_{measure}"]].to_numpy()
        return [f"{mean:.3f} ({se:.3f}) / {theirs:.3f}" for mean, se, theirs in columns]

    by_method = {method: both[both["method"] == method] for method in METHODS}
    text = by_method["lasso"][list(paper.Setting._fields)].copy()
    for method, rows in by_method.items():
        text[f"{method} FDR"] = beside(rows, "fdr")
    text["knockoff+ power"] = beside(by_method["knockoff+"], "power")
    publish("paper.md", "settings", table(text))

    digest: list[dict[str, Any]] = []
    for (covariates, method), rows in both.groupby(["covariates", "method"], sort=False):
        gap = rows["fdr"] - rows["their_fdr"]
        digest.append(
            {"covariates": covariates, "method": method, "mean FDR": f"{rows['fdr'].mean():.3f}"}
            | {"the paper's": f"{rows['their_fdr'].mean():.3f}", "largest gap": f"{gap.loc[gap.abs().idxmax()]:+.3f}"}
            | {"settings over 0.2 + 2 SE": int((rows["fdr"] > 0.2 + 2 * rows["fdr_se"]).sum())}
            | {"lowest power": f"{rows['power'].min():.3f}"}
        )
    publish("paper.md", "digest", table(digest))

    figure, axes = canvas(1, 3, 2.9)
    for axis, (method, rows) in zip(axes, by_method.items(), strict=True):
        for covariates, colour, marker in (("gaussian", BLUE, "o"), ("t", VERMILION, "^")):
            own = rows[rows["covariates"] == covariates]
            style = {
                "color": colour,
                "markersize": 3,
                "linewidth": 0.6,
                "label": f"{covariates} covariates" if method == "lasso" else None,
            }
            axis.errorbar(own["their_fdr"], own["fdr"], 2 * own["fdr_se"], fmt=marker, **style)
        top = 1.0 if method == "lasso" else 0.35
        axis.plot([0, top], [0, top], color=INK, linewidth=0.7)
        axis.set(title=method, xlabel="The paper's FDR", xlim=(0, top), ylim=(0, top))
    axes[0].set_ylabel("koxkit's FDR")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    publish_figure(figure, "paper")


def nki70(seeds: int = 200) -> None:
    X, y = koxkit.datasets.load("nki70")
    plus = [koxkit.Recipe(statistic=LCD(cv=5)).run(X, y, seed=seed) for seed in range(seeds)]
    runs = {
        "knockoff+": [result.selected for result in plus],
        "knockoff": [result.refilter("knockoff").selected for result in plus],
        "default recipe": [koxkit.select(X, y, seed=seed, n_jobs=-1).selected for seed in range(seeds)],
    }
    counts = pd.DataFrame(
        {name: Counter(f for selected in each for f in selected) for name, each in runs.items()}
    ).fillna(0)
    counts = counts[counts.max(axis=1) >= 0.02 * seeds].sort_values(["knockoff+", "knockoff"], ascending=False)
    counts.loc["(exactly the paper's five)"] = [sum(set(s) == FIVE for s in each) for each in runs.values()]
    counts.loc["(nothing)"] = [sum(not s for s in each) for each in runs.values()]
    publish("paper.md", "nki70", table(counts.map(lambda count: f"{count / seeds:.1%}").reset_index(names="selected")))


if __name__ == "__main__":
    simulations()
    nki70()
