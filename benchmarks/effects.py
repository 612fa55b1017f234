"""How often the intervals cover the truth, for docs/effects.md: ``python -m benchmarks.effects [PART]``. It resumes."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import koxkit
from benchmarks import cohorts, default
from benchmarks.cohorts import Case, Rng
from benchmarks.common import publish, replicated, straight_refit, table
from benchmarks.designs import EFFECT, case_cohort, prentice_entry
from koxkit.core import Cohort, Covariates, Outcome
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.inference.cohort_posterior import posterior_draws
from koxkit.inference.effects import effects_of
from koxkit.methods import Default
from koxkit.methods.posterior import by_bayesian_fdr
from koxkit.studies.simulation import usual_effect
from koxkit.survival.unpenalised import information, ordinary_fit

SEED, REPLICATIONS = 16, 5
_OF_SAMPLES = 200  # replications of the case-cohort designs, in which fewer signals are selected
_OF_OTHERS = 40
METHODS = ("default", "posterior")


def _planted(cell: tuple[str, int, str], rng: np.random.Generator) -> tuple[Cohort, Floats]:
    """As the cell's design makes it, but with the coefficients too."""
    design = default.cells()[cell]
    made = design.covariates(rng)
    covariates = made if isinstance(made, Covariates) else Covariates.plain(made)
    X, groups = covariates.values, covariates.groups
    features = rng.choice(groups.max() + 1, design.signals, replace=False)
    columns = [rng.choice(np.flatnonzero(groups == feature)) for feature in features]
    signs = {
        "random": rng.choice([-1.0, 1.0], len(groups)),
        "positive": np.ones(len(groups)),
        "aligned": np.sign(np.linalg.svd(X, full_matrices=False)[2][0]),
    }
    truth = np.zeros(len(groups))
    truth[columns] = signs[design.signs][columns] * usual_effect(len(X))
    return Cohort.of(covariates, Outcome(**cohorts.followed(rng, X @ truth))), truth


def _refitted(cohort: Cohort, columns: Ints, truth: Floats) -> Bools:
    problem, coef = ordinary_fit(cohort.covariates.values[:, columns], cohort.outcome)
    errors = np.sqrt(np.diag(np.linalg.pinv(information(problem, problem.X @ coef, problem.X))))
    return np.abs(coef - truth[columns] * problem.scale) <= stats.norm.ppf(0.975) * errors


def _one(replication: int, cell: tuple[str, int, str]) -> list[list[int]]:
    """For each method: its selected terms, and how many of them the posterior and the refit cover."""
    rng = np.random.default_rng([SEED, list(default.cells()).index(cell), replication])
    cohort, truth = _planted(cell, rng)
    draws = posterior_draws(cohort, rng)
    counts = []
    for selected in (Default().select(cohort, 0.2, rng).selected, by_bayesian_fdr(draws.inclusion, 0.2)):
        features = np.flatnonzero(selected)
        if not len(features):
            counts.append([0, 0, 0])
            continue
        rows = pd.DataFrame(effects_of(straight_refit(cohort, features, rng), features, draws, rng)[0])
        columns = rows["term"].astype(int).to_numpy()
        ratios = np.exp(truth[columns] * rows["unit"])
        covered = (rows["lower"] <= ratios) & (ratios <= rows["upper"])
        counts.append([len(columns), int(covered.sum()), int(_refitted(cohort, columns, truth).sum())])
    return counts


def coverage() -> None:
    totals: dict[str, Floats] = {}
    for cell in default.cells():
        if cell[1]:
            totals[cell[0]] = totals.get(cell[0], 0) + replicated(_one, REPLICATIONS, cell).sum(axis=0)
    totals["All"] = np.sum(list(totals.values()), axis=0)
    rows = []
    for name, counts in totals.items():
        row = {"table": name}
        for method, (terms, ours, refit) in zip(METHODS, counts, strict=True):
            row[f"terms selected by {method}"] = f"{terms:.0f}"
            row[f"covered, {method}: ours / refit"] = f"{ours / terms:.2f} / {refit / terms:.2f}" if terms else "-"
        rows.append(row)
    publish("effects.md", "coverage", table(pd.DataFrame(rows)))


def _with_missing_values(rng: Rng, cause: str) -> Case:
    X = cohorts.chain(rng, 800, 10, 0.5)
    case = Case(pd.DataFrame(X), cohorts.followed(rng, EFFECT * X[:, :3].sum(axis=1)), {0, 1, 2})
    return cohorts.with_missing_values(rng, case, 0.3, cause)


def _by_prentices_entry(rng: Rng) -> Case:
    return prentice_entry(rng, 3)


def _by_weights(rng: Rng) -> Case:
    return case_cohort(rng, 3)


def _on_design(replication: int, make: Callable[[Rng], Case]) -> list[float]:
    """The true signals selected, the sum of their estimates over the truth, and how many of their intervals hold it."""
    case = make(np.random.default_rng([SEED, replication]))
    effects = koxkit.select(case.X, **case.options, recipe="guided", effects=True, seed=replication).effects
    assert effects is not None
    true = effects[effects["feature"].isin(case.signals)]
    logs = EFFECT * true["unit"].astype(float)
    covered = (true["lower"] <= np.exp(logs)) & (np.exp(logs) <= true["upper"])
    return [len(true), np.sum(np.log(true["hazard_ratio"].astype(float)) / logs), covered.sum()]


def designs() -> None:
    rows: list[dict[str, object]] = []
    cases: dict[str, Callable[[Rng], Case]] = {
        "30% missing at random": partial(_with_missing_values, cause="random"),
        "30% missing, mostly in early events": partial(_with_missing_values, cause="outcome"),
        "Case-cohort, by Prentice's entry": _by_prentices_entry,
        "Case-cohort, by weights": _by_weights,
    }
    for label, make in cases.items():
        count = _OF_SAMPLES if label.startswith("Case-cohort") else _OF_OTHERS
        terms, ratios, covered = replicated(_on_design, count, make).sum(axis=0)
        figures = {"log hazard ratio over the truth": f"{ratios / terms:.2f}", "covered": f"{covered / terms:.2f}"}
        rows.append({"design": label, "signals selected": f"{terms:.0f}", **figures})
    publish("effects.md", "designs", table(rows))


if __name__ == "__main__":
    from benchmarks import effects  # by its real name, so that workers and the cache can find its functions

    for part in sys.argv[1:] or ["coverage", "designs"]:
        getattr(effects, part)()
