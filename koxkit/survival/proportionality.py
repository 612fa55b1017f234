"""Grambsch and Therneau's test of proportional hazards, as R's cox.zph computes it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koxkit.data.arrays import Floats, Ints
from koxkit.data.outcome import Outcome, weights_of
from koxkit.survival.fitting.partial_likelihood import PartialLikelihood, multiplied_tape
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tape_kernels import evaluate, hessian_times
from koxkit.survival.kaplan_meier import kaplan_meier
from koxkit.survival.unpenalised import ordinary_fit, score_tests


def _derivatives(problem: Problem, eta: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """Compute the score and the information, with each event's part multiplied by its row's multiplier."""
    assert isinstance(problem.objective, PartialLikelihood)
    tape = multiplied_tape(problem.objective, multipliers)
    gradient = evaluate(tape, eta)[1]
    return -gradient @ problem.X, hessian_times(tape, eta, problem.X.T) @ problem.X


def proportionality_tests(X: Floats, outcome: Outcome, terms: Sequence[Ints]) -> list[tuple[float, int, float]]:
    """Test each term for proportional hazards, by Grambsch and Therneau's (1994) score test.

    The test is of ``theta = 0`` in ``beta(t) = beta + theta * g(t)``, where g is one less the Kaplan-Meier curve,
    centred on the events. Each result is a chi-square, its degrees of freedom and its p-value, and the last is for all
    terms together. A case weight counts as so many patients.
    """
    problem, coef = ordinary_fit(X, outcome)
    eta = problem.X @ coef
    ordered = problem.outcome
    clock = 1 - kaplan_meier(replace(ordered, weights=None)).extended(ordered.time, just_before=True)
    clock -= clock[ordered.event].mean()
    (score, plain), (timed_score, mixed), (_, timed) = (_derivatives(problem, eta, clock**k) for k in range(3))
    patients = weights_of(outcome).mean()
    info = patients * np.block([[plain, mixed], [mixed, timed]])
    return score_tests(patients * np.r_[score, timed_score], info, len(coef), [*terms, np.concatenate(terms)])
