"""Curves, interactions and plates, for docs/validity.md and docs/rivals.md.

python -m benchmarks.curves [level] [interactions] [cohorts] [--replications N] [--methods NAME ...]

Every run is cached, so a study resumes if stopped. After changing a method, delete its own folder in
benchmarks/runs/curves. With --methods only those are run, and the table is printed and not published. The part
`interactions` needs the plugins, and `cohorts` needs R with survival and jsonlite.
"""

import argparse
import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

import koxkit
from benchmarks.cohorts import Case, Rng
from benchmarks.common import ROOT, RUNS, elsewhere, mean_and_error, publish, rate_at, table
from benchmarks.curved_cohorts import COHORTS
from benchmarks.peers.tram_gcm import Forest, ScoreResiduals
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, members
from koxkit.data.preparation import prepare
from koxkit.methods import Guided
from koxkit.studies.designs import AR1

_SEED = 37
_FEW = 50  # replications
_OF_THE_LEVEL = {"guided": 200, "default": 200}
_LEVELS = {"level": 0.1, "interactions": 0.2, "cohorts": 0.05}
_CONFIRMED = 0.05  # R's p-value
_MOST_CLINICAL = 100  # features, beyond which a table is one of genes
_EVENTS_PER_COLUMN = 3  # for R's unpenalised models
_METHODS: dict[str, Callable[[], Any]] = {
    "guided": lambda: "guided",
    "default": lambda: "default",
    "partially-linear": lambda: {"name": "default", "statistic": "partially-linear"},
    # With one copy and one draw, as each fit of these takes seconds.
    "boosting": lambda: koxkit.Recipe(statistic="boosting"),
    "neural": lambda: koxkit.Recipe(statistic="neural"),
    "TRAM-GCM": lambda: Guided(shapes="trend", conditional=Forest(), guide=ScoreResiduals(), correction="bh"),
}


def pure_interactions(rng: Rng, rho: float) -> Case:
    made = AR1(n=500, p=30, rho=rho, signals=8, interaction=1.0, effect=0.5).simulate(rng)
    outcome = {"time": made.outcome.time, "event": made.outcome.event}
    return Case(pd.DataFrame(made.covariates.values), outcome, set(np.flatnonzero(made.truth).tolist()))


_INTERACTIONS: dict[str, Callable[[Rng], Case]] = {
    "independent": partial(pure_interactions, rho=0.0),
    "AR(1) 0.6": partial(pure_interactions, rho=0.6),
}


def _errors(method: str, cohort: str, level: float, replication: int) -> tuple[float, float]:
    case = (COHORTS | _INTERACTIONS)[cohort](np.random.default_rng([_SEED, replication]))
    result = koxkit.select(case.X, recipe=_METHODS[method](), fdr=level, seed=replication, n_jobs=1, **case.options)
    return case.errors(result.selected)


def _cached(method: str, function: Callable[..., Any]) -> Any:
    return Memory(RUNS / "curves" / method, verbose=0).cache(function)


def _measured(method: str, cohort: str, level: float, replications: int) -> Floats:
    """Give the false discovery proportions and the powers. Every method sees the same cohorts."""
    one = delayed(_cached(method, _errors))
    return np.transpose(Parallel(-1)(one(method, cohort, level, k) for k in range(replications)))


def level(methods: list[str] | None, replications: int | None) -> str:
    counts = {method: replications or _OF_THE_LEVEL.get(method, _FEW) for method in methods or _OF_THE_LEVEL}
    rows = []
    for cohort in COHORTS:
        row: dict[str, object] = {"cohort": cohort}
        for method, count in counts.items():
            false, power = _measured(method, cohort, _LEVELS["level"], count)
            row |= {f"FDR, {method}": rate_at(false, _LEVELS["level"]), f"power, {method}": f"{power.mean():.2f}"}
        print(*row.values(), sep="  ", flush=True)
        rows.append(row)
    made = " and ".join(f"{count} replications of `{method}`" for method, count in counts.items())
    return f"At level {_LEVELS['level']}, with {made}:\n\n{table(rows)}"


def interactions(methods: list[str] | None, replications: int | None) -> str:
    replications = replications or _FEW
    rows = []
    for method in methods or _METHODS:
        row: dict[str, object] = {"method": method}
        for cohort in _INTERACTIONS:
            false, power = _measured(method, cohort, _LEVELS["interactions"], replications)
            row |= {
                f"FDR, {cohort}": rate_at(false, _LEVELS["interactions"]),
                f"power, {cohort}": mean_and_error(power),
            }
        print(*row.values(), sep="  ", flush=True)
        rows.append(row)
    return f"At level {_LEVELS['interactions']}, with {replications} replications:\n\n{table(rows)}"


def _p_values_in_r(X: pd.DataFrame, y: np.ndarray, shapes: Mapping[Any, str]) -> list[float | None]:
    """Test each feature's shape in R, with medians in any empty cells. It is None where R's model cannot be fitted."""
    cohort = prepare(X, y, {"missing": "median"})
    values = cohort.covariates.values
    if cohort.outcome.n_events < _EVENTS_PER_COLUMN * values.shape[1]:
        return [None] * len(shapes)
    columns = dict(zip(cohort.features, members(cohort.covariates.groups), strict=True))
    claims = [{"shape": shape, "columns": (columns[name] + 1).tolist()} for name, shape in shapes.items()]
    outcome = pd.DataFrame({"time": cohort.outcome.time, "event": cohort.outcome.event.astype(int)})
    with TemporaryDirectory() as folder:
        pd.DataFrame(values).to_csv(Path(folder, "columns.csv"), index=False)
        outcome.to_csv(Path(folder, "outcome.csv"), index=False)
        Path(folder, "claims.json").write_text(json.dumps(claims))
        return list(elsewhere("Rscript", ROOT / "benchmarks/peers/shapes.R", folder))


def _news_in(name: str) -> list[dict[str, Any]] | None:
    """List what is selected in a cohort as no trend, or only when all shapes are sought. None if it is not clinical."""
    X, y = koxkit.datasets.load(name)
    if X.shape[1] > min(_MOST_CLINICAL, y["event"].sum()):
        return None
    run = partial(koxkit.select, X, y, fdr=_LEVELS["cohorts"], seed=0, n_jobs=1)
    of_trends = run(recipe=Guided(shapes="trend")).selected
    found = run(recipe="guided").table
    found["new"] = ~found["feature"].isin(of_trends)
    found = found[found["selected"] & (found["new"] | (found["shape"] != TREND))]
    if found.empty:
        return []
    in_r = _p_values_in_r(X, y, dict(zip(found["feature"], found["shape"], strict=True)))
    return list(found.assign(cohort=name, in_r=in_r).to_dict("records"))


def _rows_of(news: pd.DataFrame) -> Iterator[dict[str, object]]:
    for each in news.itertuples():
        yield {
            "cohort": each.cohort,
            "feature": each.feature,
            "shape": each.shape,
            "p-value": f"{each.p_value:.1g}",
            "missed by trends alone": "yes" if each.new else "no",
            "p-value in R": "-" if pd.isna(each.in_r) else f"{each.in_r:.1g}",
        }


def cohorts() -> str:
    found = Parallel(-1)(map(delayed(_cached("guided", _news_in)), koxkit.datasets.names()))
    clinical = [rows for rows in found if rows is not None]
    news = pd.DataFrame([row for rows in clinical for row in rows]).astype({"in_r": float})
    counts = news.assign(checked=news["in_r"].notna(), confirmed=news["in_r"] <= _CONFIRMED).groupby("shape")
    summary = counts.agg(
        selected=("new", "size"), missed=("new", "sum"), checked=("checked", "sum"), confirmed=("confirmed", "sum")
    )
    headings = {"missed": "missed by trends alone", "checked": "checked in R", "confirmed": f"p ≤ {_CONFIRMED} in R"}
    return (
        f"In {len(clinical)} cohorts, at level {_LEVELS['cohorts']}:\n\n"
        f"{table(summary.rename(columns=headings).reset_index())}\n{table(list(_rows_of(news)))}"
    )


def main() -> None:
    pages = {"level": "validity.md", "interactions": "rivals.md", "cohorts": "rivals.md"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(pages)}; by default all")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--methods", nargs="+", choices=list(_METHODS))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(pages):
        parser.error(f"there is no part {min(unknown)!r}")
    for part in arguments.parts or pages:
        if part == "cohorts":
            text = cohorts()
        else:
            study = level if part == "level" else interactions
            text = study(arguments.methods, arguments.replications)
        if arguments.methods:
            print(text)
        else:
            publish(pages[part], f"curves-{part}", text)


if __name__ == "__main__":
    from benchmarks import curves  # by its real name, so that workers and the cache can find its functions

    curves.main()
