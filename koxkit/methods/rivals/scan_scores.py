"""Rao's score test of each feature by itself, beside the adjusted covariates."""

from typing import NamedTuple

import numpy as np
import scipy

from koxkit.data.arrays import Bools, Floats, Ints, codes_of, members, sums_by
from koxkit.data.outcome import has_dependent_rows, strata_of
from koxkit.survival.clustered import leverage_of, score_tests_by_unit
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.saddlepoint import normal_score

_IN_THE_TAIL = 2.0  # a z-score, within which the normal law serves any column (Bi and others, 2020)


class Scores(NamedTuple):
    """Each feature's p-value; and each column's score over its information, with the standard error of that."""

    p_values: Floats
    coef: Floats
    errors: Floats


def _within(strata: Ints, columns: Floats) -> Floats:
    """Centre (rows, any) columns in each stratum."""
    strata = codes_of(strata)
    return columns - (sums_by(strata, columns) / np.bincount(strata)[:, None])[strata]


def _tempering(z: Floats, columns: Floats, residuals: Floats, strata: Ints) -> Floats:
    """Give the share of each column's z-score that a saddlepoint tail bears out, with the residuals resampled.

    That is SPACox's tail (Bi and others, 2020). The normal one is far too thin where a few patients make the score.
    """
    shares = np.ones(len(z))
    centred = _within(strata, columns)
    for place in np.flatnonzero(np.abs(z) > _IN_THE_TAIL):
        own = centred[:, place]
        resampled_z = residuals @ own / np.linalg.norm(own) / residuals.std()
        deviate = normal_score(resampled_z, residuals, own, np.zeros(len(own), dtype=np.int64))
        shares[place] = min(abs(deviate / z[place]), 1.0)
    return shares


def score_tests(problem: Problem, groups: Ints, eta: Floats, uneven: Bools) -> Scores:
    """Test the first columns of a problem, which have these `groups`, at the fit `eta` of the rest.

    The statistic is U' V^-1 U, where U is the score of a feature's columns and V is its information less what the rest
    explain. It is held to the chi-square law on the rank of V, with `uneven` columns' scores tempered. With weights or
    dependent rows, `score_tests_by_unit` gives the variance.
    """
    loss = problem.objective
    X = problem.X[:, : len(groups)]
    adjusted = problem.X[:, len(groups) :]
    # X' curved is the information, less what the adjusted covariates explain of it.
    curved = loss.hessian_times(eta, X.T).T
    if adjusted.size:
        of_adjusted = loss.hessian_times(eta, adjusted.T).T
        explained = np.linalg.lstsq(adjusted.T @ of_adjusted, of_adjusted.T @ X, rcond=None)[0]
        curved = curved - of_adjusted @ explained
        X = X - adjusted @ explained
    residuals = loss.residuals(eta)
    score = residuals @ X
    dispersion = 1.0 if loss.is_likelihood else loss.dispersion(residuals)
    z = score / np.sqrt(dispersion * np.einsum("ij,ij->j", X, curved).clip(np.finfo(float).tiny))
    is_plain = not has_dependent_rows(problem.outcome) and problem.outcome.weights is None
    tempered = score.copy()
    if is_plain and uneven.any():
        tempered[uneven] *= _tempering(z[uneven], X[:, uneven], residuals, strata_of(problem.outcome))
    coef, errors = np.zeros((2, len(groups)))
    statistics = []
    freedoms = []
    for own in members(groups):
        info = X[:, own].T @ curved[:, own]
        inverse, _, rank, _ = np.linalg.lstsq(info, np.eye(len(own)), rcond=None)
        coef[own] = inverse @ score[own]
        errors[own] = np.sqrt(dispersion * np.abs(inverse.diagonal()))
        statistics.append(min(each[own] @ inverse @ each[own] for each in (score, tempered)) / dispersion)
        freedoms.append(max(rank, 1))
    if is_plain:
        return Scores(scipy.stats.chi2.sf(statistics, freedoms), coef, errors)
    tests = score_tests_by_unit(loss, eta, X.T, members(groups), leverage_of([adjusted.T], problem.outcome))
    for own, test in zip(members(groups), tests, strict=True):
        errors[own] *= np.divide(z[own], test.z, out=np.ones(len(own)), where=test.z != 0)
    return Scores(np.array([test.p_value for test in tests]), coef, errors)
