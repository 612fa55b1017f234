"""A test of the global null: that no feature bears on the outcome, given what is adjusted for.

Most of the level goes to trends. The residuals of the model without features are permuted within strata. Each column's
score is studentised (DiCiccio and Romano, 2017), so that censoring, weights and missing values may make its variance
differ by patient. The largest score and the sum of squares are combined by their smaller p-value, to see both one
strong feature and many weak ones. Dependent rows cannot be permuted, so there each column gets a score test by unit.

The rest of the level goes to the other shapes, in `shape_scores`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from koxkit.core import Cohort, Model, Outcome
from koxkit.core.results.shapes import TREND, Shape
from koxkit.data.arrays import Floats, Singles, in_parts
from koxkit.data.cohort import complete_rows
from koxkit.data.outcome import count_patients
from koxkit.data.resampling import permuted_within_strata
from koxkit.inference.null_model import NullModel
from koxkit.inference.shape_scores import ColumnScores, ShapeScores, variances_by_row, variances_by_unit
from koxkit.runtime.setting import for_each, in_threads
from koxkit.survival.clustered import leverage_of, score_tests_by_unit

# Of the level. These move the power, and must sum to at most 1.
_SHARES: dict[Shape, float] = {"trend": 0.8, "curve": 0.1, "time": 0.05, "interaction": 0.05}
_PERMUTATIONS = 999
_IF_LARGE = 199
_LARGE = 2_000_000  # cells
_PARTS = 16  # of the permutations
_FEWEST_EVENTS = 5
_SCORE_DIGITS = 5  # single precision blurs the rest, which would break ties


def _permuted(residuals: Floats, outcome: Outcome, span: Floats, count: int, rng: np.random.Generator) -> Singles:
    """Permute the residuals within strata, to give (1 + count, patients) with the real order first.

    The real residuals lie almost outside the span. Permuted ones must too, or their scores would be smaller.
    """
    permuted = np.empty((1 + count, len(residuals)), dtype=np.float32)
    parts = in_parts(count, 1, count // _PARTS + 1)
    generators = rng.spawn(len(parts))

    def fill(number: int) -> None:
        part = parts[number]
        shuffled = permuted_within_strata(residuals, outcome, part.stop - part.start, generators[number])[1:]
        permuted[1:][part] = shuffled - np.dot(shuffled @ span, span.T)

    permuted[0] = residuals - residuals @ span @ span.T
    for_each(fill, range(len(parts)))
    return permuted


def _p_value(statistics: Floats) -> float:
    """Combine (2, 1 + permutations) statistics, the real ones first, by Tippett's rule of the smaller p-value.

    The answer is the share of all the orders whose smaller p-value is at most that of the real one.
    """
    relative = (statistics / statistics.max(axis=1, keepdims=True).clip(1e-30)).round(_SCORE_DIGITS)
    at_least_as_large = [len(row) - np.searchsorted(np.sort(row), row) for row in relative]
    best_ranks = np.min(at_least_as_large, axis=0)
    return float(np.mean(best_ranks <= best_ranks[0]))


def _over_shapes(of_trends: float, log_p_values: dict[Shape, float]) -> dict[str, Any]:
    """Combine the trends' p-value with those of the other shapes, as the least of each over its share of the level.

    The plainest shape is judged by the trends' largest score too, as a permutation's p-value has a floor. A strong
    trend leaves a trace in the other shapes, and would otherwise be taken for one of them.
    """
    weighted = {shape: log_p - np.log(_SHARES[shape]) for shape, log_p in log_p_values.items()}
    log_of_trends = np.log(max(of_trends, np.finfo(float).tiny) / _SHARES[TREND])
    p_value = np.exp(min(0.0, *(weighted | {TREND: log_of_trends}).values()))
    weighted[TREND] = min(weighted[TREND], log_of_trends)
    return {"p_value": float(p_value), "shape": min(weighted, key=weighted.__getitem__), "sought": list(weighted)}


def _tested(cohort: Cohort, model: Model, test: Callable[[NullModel], dict[str, Any]]) -> dict[str, Any]:
    rows = complete_rows(cohort, slice(len(cohort.columns), None))
    if cohort.outcome.take(rows).n_events < _FEWEST_EVENTS:
        whose = "" if rows.all() else " among the patients who have every adjusted covariate"
        return {"p_value": None, "why_not": f"there are under {_FEWEST_EVENTS} events{whose}"}
    return test(NullModel(cohort, model, rows))


def _by_unit(null: NullModel) -> dict[str, Any]:
    problem = null.problem
    root = np.sqrt(len(null.span))
    leverage = leverage_of([null.span[problem.order].T * root], problem.outcome)
    shapes = ShapeScores(null, variances_by_unit(null, leverage))
    p_values = []
    of_strips = []
    for part in null.strips:
        strip = null.strip(part)
        columns = strip.T.take(problem.order, axis=1) * root
        terms = np.arange(len(columns))[:, None]
        tests = score_tests_by_unit(problem.objective, null.eta, columns, terms, leverage)
        p_values += [test.p_value for test in tests]
        trends = np.concatenate([test.z for test in tests]) ** 2
        of_strips.append(shapes.of_columns(part, strip.astype(np.float32), trends))
    simes = np.min(np.sort(p_values) * len(p_values) / np.arange(1, len(p_values) + 1))
    return _over_shapes(simes, shapes.log_p_values(of_strips)) | {"patients": count_patients(null.outcome)}


def _by_permutation(null: NullModel, count: int, rng: np.random.Generator) -> dict[str, Any]:
    residuals = _permuted(null.residuals, null.outcome, null.span, count, rng)
    squares = residuals**2
    shapes = ShapeScores(null, variances_by_row(null))

    def scores_of(columns: slice) -> tuple[Singles, ColumnScores]:
        single = null.strip(columns).astype(np.float32)
        scores = (residuals @ single) ** 2 / (squares @ single**2).clip(1e-30)
        return scores, shapes.of_columns(columns, single, scores[0])

    largest, total = statistics = np.zeros((2, 1 + count))
    of_strips = []
    for scores, of_shapes in in_threads(scores_of, null.strips):
        np.maximum(largest, scores.max(axis=1), out=largest)
        total += scores.sum(axis=1, dtype=float)
        of_strips.append(of_shapes)
    found = _over_shapes(_p_value(statistics), shapes.log_p_values(of_strips))
    return found | {"permutations": count, "patients": len(null.outcome)}


def permutation_signal_test(cohort: Cohort, model: Model, rng: np.random.Generator) -> dict[str, Any]:
    """Test the global null by permuting the residuals r of independent rows.

    A column's trend has the studentised score (sum of x r)^2 / (sum of x^2 r^2), after DiCiccio and Romano (2017).
    """
    count = _PERMUTATIONS if cohort.covariates.values.size <= _LARGE else _IF_LARGE
    return _tested(cohort, model, partial(_by_permutation, count=count, rng=rng))


def signal_test_by_unit(cohort: Cohort, model: Model) -> dict[str, Any]:
    """Test the global null by a robust score test of each of the m columns.

    The sorted p-values of their trends are combined as the least of m p(k) / k (Simes, 1986).
    """
    return _tested(cohort, model, _by_unit)
