"""What imputation keeps of a curve, and which hidden groups are found: ``python -m benchmarks.covariates [PART ...]``.

The tables are in docs/guarantees.md. Runs are cached: delete benchmarks/runs/covariates after changing the code.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import cohorts, curved_cohorts
from benchmarks.cohorts import Case, Rng
from benchmarks.common import mean_and_error, publish, replicated, table
from koxkit.covariates.columns import columns_of
from koxkit.covariates.completion import HowMany, completed_tables
from koxkit.covariates.hidden_groups import hidden_groups
from koxkit.data.arrays import Floats
from koxkit.data.outcome import Outcome
from koxkit.data.preparation import prepare
from koxkit.survival.fitting.partial_likelihood import expected_events
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem

_SEED = 13
_REPLICATIONS = 20
_MISSING = 0.2
_IMPUTATIONS = HowMany(5, 5)
_NO_PENALTY = 1e-6
_FACTORS = 5

Maker = Callable[[Rng], Case]
Design = Callable[[Floats], Floats]  # the true model's terms: first the bend that is measured, and last a null one


def widened(make: Maker, rng: Rng) -> Case:
    """Keep 400 patients of a cohort, and add noise to make 600 columns."""
    X, options, signals = make(rng)
    noise = rng.standard_normal((400, 600 - X.shape[1]))
    return Case(pd.DataFrame(np.hstack([X[:400], noise])), {k: v[:400] for k, v in options.items()}, signals)


def squares(X: Floats) -> Floats:
    return np.hstack([X[:, :3] ** 2, X[:, :4]])


def products(X: Floats) -> Floats:
    return np.hstack([X[:, 0:4:2] * X[:, 1:4:2], X[:, :5]])


def squares_in_blocks(X: Floats) -> Floats:
    return np.hstack([X[:, ::7] ** 2, X[:, [1]] ** 2])


def _fitted(terms: Floats, outcome: Outcome) -> tuple[float, float]:
    """The first term's Cox coefficient, and the last one's Wald z."""
    problem = Problem(terms, outcome)
    coef = fit_one(problem, _NO_PENALTY)[0]
    expected = expected_events(problem.objective, problem.X @ coef)
    centred = problem.X - expected @ problem.X / expected.sum()
    variance = np.linalg.inv((centred.T * expected) @ centred)
    return coef[0] / problem.scale[0], coef[-1] / np.sqrt(variance[-1, -1])


def _one_imputed(replication: int, make: Maker, design: Design) -> tuple[float, ...]:
    rng = np.random.default_rng([_SEED, replication])
    case = make(rng)
    cohort = prepare(cohorts.with_missing_values(rng, case, _MISSING, "outcome").X, None, case.options)
    tables = completed_tables(cohort, _IMPUTATIONS, rng)
    imputed = np.mean([_fitted(design(each.covariates.values), cohort.outcome) for each in tables], axis=0)
    return *_fitted(design(case.X.to_numpy()), cohort.outcome), *imputed


def kept() -> None:
    cases: dict[str, tuple[Maker, Design]] = {
        "A J, which null features follow, 1,000 x 30": (curved_cohorts.derived, squares),
        "The same, 400 x 600": (partial(widened, curved_cohorts.derived), squares),
        "A product, which null features follow, 1,000 x 30": (curved_cohorts.product, products),
        "The same, 400 x 600 ": (partial(widened, curved_cohorts.product), products),
        "A U among correlated features, 800 x 32": (curved_cohorts.u_shaped, squares_in_blocks),
    }
    rows = []
    for name, (make, design) in cases.items():
        full, full_z, imputed, imputed_z = replicated(_one_imputed, _REPLICATIONS, make, design).T
        row: dict[str, object] = {
            "hazard": name.strip(),
            "share of the coefficient kept": f"{imputed.mean() / full.mean():.2f}",
        }
        rows.append(row | {"null z, imputed": mean_and_error(imputed_z), "null z, in full": mean_and_error(full_z)})
    publish("guarantees.md", "kept", table(rows))


def _one_plated(replication: int, n: int, p: int, groups: int, shifted: int, is_correlated: bool) -> tuple[float, ...]:
    """Whether groups are found, how many, and the share of the shifts' variance that their chances explain."""
    rng = np.random.default_rng([_SEED, replication])
    X = cohorts.chain(rng, n, p, 0.5 * is_correlated)
    if is_correlated:
        X = stats.zscore(X + rng.standard_normal((n, _FACTORS)) @ rng.normal(0, 0.4, (_FACTORS, p)))
    shifts = rng.standard_normal((groups, shifted))[rng.choice(groups, n, p=rng.dirichlet(np.full(groups, 5.0)))]
    X[:, rng.choice(p, shifted, replace=False)] += shifts
    columns = columns_of(prepare(X, None, cohorts.followed(rng, np.zeros(n))), np.arange(n))
    found = hidden_groups(columns.tested, columns.span)
    if found is None:
        return 0, np.nan, np.nan
    left = shifts - found.chances @ np.linalg.lstsq(found.chances, shifts, rcond=None)[0]
    return 1, found.chances.shape[1], 1 - left.var(axis=0).sum() / shifts.var(axis=0).sum()


def groups() -> None:
    rows = []
    for n, p, count, shifted, is_correlated in [
        (600, 30, 6, 8, False),
        (1000, 100, 12, 20, True),
        (1500, 100, 30, 40, True),
        (300, 1000, 12, 60, True),
        (300, 5000, 12, 60, True),
    ]:
        is_found, counts, shares = replicated(_one_plated, _REPLICATIONS, n, p, count, shifted, is_correlated).T
        row: dict[str, object] = {"table": f"{n:,} x {p:,}, {'correlated' if is_correlated else 'independent'}"}
        row |= {"groups": count, "features shifted": shifted, "found": f"{is_found.mean():.0%}"}
        rows.append(
            row | {"groups found": f"{np.nanmedian(counts):.0f}", "shifts explained": f"{np.nanmean(shares):.2f}"}
        )
    publish("guarantees.md", "groups", table(rows))


if __name__ == "__main__":
    from benchmarks import covariates  # by its real name, so that workers and the cache can find its functions

    for part in sys.argv[1:] or ["kept", "groups"]:
        getattr(covariates, part)()
