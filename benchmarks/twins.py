"""The recipe `hierarchical`, for docs/hierarchical.md and docs/validity.md.

python -m benchmarks.twins [level] [power] [real] [time]

Run `make haplotypes` first. Every run but the timings is cached, so a study resumes if stopped. After changing a
method, delete benchmarks/runs/twins.
"""

import sys
import time
from collections.abc import Hashable
from typing import Any

import numpy as np
from joblib import Memory, Parallel, delayed

import koxkit
from benchmarks.common import RUNS, machine, mean_and_error, publish, rate_at, replicated, table
from benchmarks.twin_cohorts import COHORTS
from koxkit.errors import counted

_SEED = 40
_LEVELS = (0.1, 0.2)
_OF_THE_LEVEL = 200  # replications
_LARGE = "Genotypes, 8,000 x 500"
_OF_POWER = {"Repeated assays": 100, "wpbc": 200, _LARGE: 25, "Independent features": 200}
_METHODS: dict[str, Any] = {
    "hierarchical": "hierarchical",
    "guided": "guided",
    "credible sets": "posterior",
    "clustered knockoffs": {"name": "default", "cluster": 0.8},
}
_FEWEST_GENES = 70
_MOST_SHUFFLED = 1000  # genes. A wider table's outcome is shuffled once.
_SHUFFLES = 5
_TIMED = ("Repeated assays", "wpbc", "A chain at 0.9", _LARGE, "Independent features")
_ROUNDS = 5  # of those
_TIMED_TABLES = ("DBCD", "gse1992")


def _discoveries(result: koxkit.Result) -> list[list[Hashable]]:
    """List the credible sets, and whatever else is selected."""
    in_sets = {feature for found in result.credible_sets for feature in found}
    return [*result.credible_sets, *(own for own in result.selected_members if in_sets.isdisjoint(own))]


def _scores(found: list[list[Hashable]], signals: set[Hashable]) -> list[float]:
    """Give the false discovery proportion, and the share of the signals covered: plain, and weighted."""
    held = np.array([len(signals.intersection(own)) for own in found])
    total = len(signals) or np.nan
    return [np.sum(held == 0) / max(len(found), 1), held.sum() / total, np.sum(held / list(map(len, found))) / total]


def _likeliest_are_right(result: koxkit.Result, signals: set[Hashable]) -> tuple[int, int]:
    """Count the selected groups whose likeliest member is a signal, and all the selected groups."""
    rows = result.table
    groups = rows[rows["selected"] & (rows["members"] > 1)] if "likeliest" in rows else rows[:0].assign(likeliest="")
    return int(groups["likeliest"].isin(signals).sum()), len(groups)


def _one(replication: int, method: str, cohort: str) -> list[float]:
    """Score one run at the first level, with its likeliest members; and `hierarchical` at the second level too."""
    case = COHORTS[cohort](np.random.default_rng([_SEED, replication]))
    result = koxkit.select(case.X, recipe=_METHODS[method], fdr=_LEVELS[0], seed=replication, **case.options)
    scores = [*_scores(_discoveries(result), case.signals), *_likeliest_are_right(result, case.signals)]
    if method == "hierarchical":
        scores += _scores(result.refilter(fdr=_LEVELS[1]).selected_members, case.signals)
    return scores


def level() -> None:
    rows = []
    for cohort in (name for name in COHORTS if name != _LARGE):
        false, covered, _, _, _, false_at_second, _, _ = replicated(_one, _OF_THE_LEVEL, "hierarchical", cohort).T
        rates = {f"FDR at {q}": rate_at(each, q) for q, each in zip(_LEVELS, (false, false_at_second), strict=True)}
        rows.append({"cohort": cohort} | rates | {f"covered at {_LEVELS[0]}": mean_and_error(covered)})
        print(*rows[-1].values(), sep="  ", flush=True)
    publish("validity.md", "twins", f"With {_OF_THE_LEVEL} replications:\n\n{table(rows)}")


def power() -> None:
    rows = []
    right = groups = 0
    for cohort, count in _OF_POWER.items():
        for method in _METHODS:
            *shares, hits, sizes = replicated(_one, count, method, cohort).T[:5]
            figures = dict(zip(("FDR", "covered", "weighted"), map(mean_and_error, shares), strict=True))
            rows.append({"cohort": cohort, "replications": count, "method": method} | figures)
            print(*rows[-1].values(), sep="  ", flush=True)
            right += int(hits.sum())
            groups += int(sizes.sum())
    likeliest = f"The likeliest member was a signal in {right / groups:.0%} of the {groups:,} selected groups."
    publish("hierarchical.md", "power", f"At level {_LEVELS[0]}:\n\n{table(rows)}\n{likeliest}")


def _on_real_outcome(name: str, method: str, shuffle: int) -> list[int]:
    """Give the sizes of what is selected. With a `shuffle` other than 0, the outcomes are first permuted."""
    X, y = koxkit.datasets.load(name)
    if shuffle:
        y = np.random.default_rng([_SEED, shuffle]).permutation(y)
    return list(map(len, koxkit.select(X, y, recipe=method, fdr=_LEVELS[0], seed=0).selected_members))


def _sizes_in_words(sizes: list[int]) -> str:
    groups = [size for size in sizes if size > 1]
    if not groups:
        return str(len(sizes))
    return f"{len(sizes) - len(groups)}, and {counted(len(groups), 'group')} of {', '.join(map(str, groups))}"


def real() -> None:
    run = delayed(Memory(RUNS / "twins", verbose=0).cache(_on_real_outcome))
    rows = []
    for name in koxkit.datasets.names():
        X, _ = koxkit.datasets.load(name)
        if X.shape[1] < _FEWEST_GENES:
            continue
        shuffles = range(1, 2 if X.shape[1] > _MOST_SHUFFLED else _SHUFFLES + 1)
        runs = [("hierarchical", 0), ("guided", 0), ("modules", 0), *(("hierarchical", k) for k in shuffles)]
        ours, guided, modules, *shuffled = Parallel(-1)(run(name, *each) for each in runs)
        rows.append(
            {
                "cohort": f"{name}, {len(X):,} x {X.shape[1]:,}",
                "hierarchical": _sizes_in_words(ours),
                "guided": len(guided),
                "modules": len(modules),
                "shuffles with a discovery": f"{sum(map(bool, shuffled))} of {len(shuffled)}",
            }
        )
        print(*rows[-1].values(), sep="  ", flush=True)
    publish("hierarchical.md", "real", table(rows))


def _seconds(X: Any, recipe: str, **options: Any) -> float:
    start = time.process_time()
    koxkit.select(X, recipe=recipe, seed=0, **options)
    return time.process_time() - start


def timings() -> None:
    cases = {name: COHORTS[name](np.random.default_rng(_SEED)) for name in _TIMED}
    tables = {name: (case.X, case.options) for name, case in cases.items()}
    tables |= {name: (X, {"y": y}) for name in _TIMED_TABLES for X, y in [koxkit.datasets.load(name)]}
    for X, options in list(tables.values())[:2]:  # which loads the kernels
        _seconds(X, "hierarchical", **options)
    rows = []
    for name, (X, options) in tables.items():
        rounds = range(_ROUNDS if name in _TIMED else 1)
        laps = [[_seconds(X, recipe, **options) for recipe in ("guided", "hierarchical")] for _ in rounds]
        guided, ours = np.median(laps, axis=0)
        rows.append(
            {
                "table": name,
                "guided": f"{guided:.2f} s",
                "hierarchical": f"{ours:.2f} s",
                "ratio": f"{ours / guided:.1f}",
            }
        )
    publish("hierarchical.md", "time", f"{table(rows)}\nThe times are the processor's. Machine: {machine()}.")


def main(parts: list[str]) -> None:
    studies = {"level": level, "power": power, "real": real, "time": timings}
    for part in parts or studies:
        studies[part]()


if __name__ == "__main__":
    from benchmarks import twins  # by its real name, so that workers and the cache can find its functions

    twins.main(sys.argv[1:])
