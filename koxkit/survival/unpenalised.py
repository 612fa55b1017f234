"""The unpenalised fit, its variances, and score tests of terms that could be added to it."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, special

from koxkit.data.arrays import Floats, Ints, sums_by
from koxkit.data.outcome import Outcome, has_dependent_rows
from koxkit.data.resampling import independent_units
from koxkit.survival.clustered import leverage_of, unit_scores
from koxkit.survival.design_effects import is_sampled, risk_set_inflation
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import LossMaker, Problem
from koxkit.survival.fitting.tape import Ties

_FLAT = 1e-9  # the share of the largest information below which a direction has none
_LEAST_FREEDOM = 2.0
_FEW_UNITS = 10


def ordinary_fit(
    X: Floats, outcome: Outcome, model: LossMaker | None = None, ties: Ties = "efron"
) -> tuple[Problem, Floats]:
    """Fit a model, by default Cox's, with no penalty. The coefficients are those of ``problem.X``."""
    problem = Problem(X, outcome, ties=ties, penalty_factor=np.zeros(X.shape[1]), model=model)
    return problem, fit_one(problem, 1.0)[0]


def information(problem: Problem, eta: Floats, columns: Floats) -> Floats:
    """Compute the observed information ``columns' H columns``, where H is the loss's Hessian at `eta`.

    The (patients, any) columns are in the problem's order.
    """
    return problem.objective.hessian_times(eta, np.ascontiguousarray(columns.T)) @ columns


def _summed_by_unit(outcome: Outcome, score_residuals: Floats) -> Floats:
    """Sum (rows, any) score residuals into the independent terms whose squares estimate the scores' variance."""
    units = independent_units(outcome)
    return sums_by(units, score_residuals * risk_set_inflation(outcome, units)[:, None])


def robust_covariance(problem: Problem, coef: Floats) -> Floats:
    """Estimate an ordinary fit's covariance by Lin and Wei's (1989) sandwich, summed by independent unit.

    It is ``inv(I) @ sum(u u') @ inv(I)``, where I is the information and u a unit's summed score residuals.
    """
    eta = problem.X @ coef
    inverse = np.linalg.pinv(information(problem, eta, problem.X), rcond=_FLAT, hermitian=True)
    influence = _summed_by_unit(problem.outcome, problem.objective.score_residuals(eta, problem.X)) @ inverse
    return influence.T @ influence


def corrected_covariance(problem: Problem, coef: Floats) -> tuple[Floats, Floats]:
    """Estimate the sandwich covariance with a correction for few units, and each coefficient's degrees of freedom.

    The units' scores are restored by their leverage, after Bell and McCaffrey (2002). The degrees of freedom are
    Satterthwaite's (1946) ``sum(a) ** 2 / sum(a ** 2)``, where a is each unit's share of the coefficient's information,
    times one less the mean leverage.
    """
    loss = problem.objective
    eta = problem.X @ coef
    inverse = np.linalg.pinv(information(problem, eta, problem.X), rcond=_FLAT, hermitian=True)
    directions = inverse @ problem.X.T
    expansion = loss.expansion(eta, directions)
    leverage = leverage_of([problem.X.T], problem.outcome)
    inflated = expansion.scores * risk_set_inflation(problem.outcome, leverage.units)[:, None]
    influence = unit_scores(loss, expansion._replace(scores=inflated), directions, leverage)
    shares = np.abs(sums_by(leverage.units, (directions * expansion.curved).T))
    effective_units = shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0).clip(np.finfo(float).tiny)
    freedom = effective_units * (1 - leverage.of_means.mean())
    covariance = influence.T @ influence
    # A few units may agree by chance, so a coefficient that rests on them gets no less than the model's variance.
    shortfall = inverse.diagonal() * loss.dispersion(expansion.residuals) - covariance.diagonal()
    return covariance + np.diag(shortfall.clip(0) * (freedom < _FEW_UNITS)), freedom.clip(_LEAST_FREEDOM)


def needs_sandwich(problem: Problem) -> bool:
    """Tell whether the inverse information is no valid covariance, because of the loss, sampling or dependent rows."""
    return not problem.objective.is_likelihood or is_sampled(problem.outcome) or has_dependent_rows(problem.outcome)


def estimate_of(problem: Problem, coef: Floats) -> tuple[Floats, Floats]:
    """Give an ordinary fit's coefficients in the columns' own units, and their covariance.

    That is the inverse of the information, or the sandwich where it is needed.
    """
    if needs_sandwich(problem):
        covariance = robust_covariance(problem, coef)
    else:
        covariance = linalg.pinvh(information(problem, problem.X @ coef, problem.X))
    return coef / problem.scale, covariance / np.outer(problem.scale, problem.scale)


def by_rubins_rules(estimates: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Pool the coefficients and covariances of m imputations by Rubin's (1987) rules.

    The coefficients are averaged. The covariance is ``W + (1 + 1 / m) * B``, where W is the mean of the covariances and
    B the covariance of the coefficients between imputations.
    """
    coefs, covariances = zip(*estimates, strict=True)
    covariance = np.mean(covariances, axis=0)
    if len(coefs) > 1:
        covariance = covariance + (1 + 1 / len(coefs)) * np.cov(coefs, rowvar=False)
    return np.mean(coefs, axis=0), covariance


def score_tests(score: Floats, info: Floats, fitted: int, terms: Iterable[Ints]) -> list[tuple[float, int, float]]:
    """Make Rao's score test of each term, beside the first `fitted` columns.

    A term is some positions among the other columns. With 1 for the fitted columns and 2 for a term's,

        U = U2 - I21 inv(I11) U1,    V = I22 - I21 inv(I11) I12,    chi-square = U' pinv(V) U

    Each result is that chi-square, its degrees of freedom (the rank of V) and its p-value.
    """
    lean = np.linalg.pinv(info[:fitted, :fitted], rcond=_FLAT, hermitian=True) @ info[:fitted, fitted:]
    left = info[fitted:, fitted:] - info[fitted:, :fitted] @ lean
    efficient_score = score[fitted:] - score[:fitted] @ lean
    tests = []
    for term in terms:
        values, axes = np.linalg.eigh(left[np.ix_(term, term)])
        informative = values > _FLAT * info.diagonal().max()
        chi_square = float(np.sum((efficient_score[term] @ axes[:, informative]) ** 2 / values[informative]))
        freedom = int(informative.sum())
        tests.append((chi_square, freedom, float(special.chdtrc(max(freedom, 1), max(chi_square, 0.0)))))
    return tests


def robust_score_tests(X: Floats, outcome: Outcome, terms: Iterable[Ints]) -> Floats:
    """Give each term's p-value alone in a Cox model, by Lin and Wei's (1989) robust score test.

    A term is some columns. The statistic is ``U' inv(sum(u u')) U``, where u is a unit's summed score residuals at
    zero, and U their total.
    """
    problem = Problem(X, outcome, ties="efron")
    parts = problem.objective.score_residuals(np.zeros(len(X)), problem.X)
    by_unit = _summed_by_unit(problem.outcome, parts)
    return np.array([p_value for *_, p_value in score_tests(parts.sum(axis=0), by_unit.T @ by_unit, 0, terms)])
