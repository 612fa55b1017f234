"""How well risks and chances agree with an outcome, under any case weights.

Uno's concordance, the AUC and the Brier score weight each patient by the inverse chance of being seen.
"""

from dataclasses import replace

import numpy as np

from koxkit.data.arrays import Floats, Ints
from koxkit.data.outcome import Outcome, competing_of
from koxkit.survival.censoring_weights import Seen
from koxkit.survival.concordance import Pairs
from koxkit.survival.periods import Course


def _share(weights: Floats) -> float:
    return float(weights[0] / weights[1]) if weights[1] > 0 else np.nan


class _PairsByPeriod:
    """Comparable pairs, each judged by the risks of the period in which its event falls."""

    def __init__(self, course: Course, times: Floats, outcome: Outcome) -> None:
        periods = course.periods_at(times)
        self._parts = [(periods == number, Pairs(risk, outcome)) for number, risk in enumerate(course.risks)]

    def weights(self, of_cases: Floats, of_others: Floats) -> Floats:
        return np.sum([pairs.weights(of_cases * is_own, of_others) for is_own, pairs in self._parts], axis=0)


class Concordance:
    """The concordance of a risk score with an outcome, by Harrell's or Uno's estimator.

    If `on_incidence`, a patient with a competing event stays at risk (Wolbers and others, 2014). If the risk is a
    `Course`, a pair is judged by the risks at the time of its event, as in R's concordance of a time-varying fit.
    """

    def __init__(self, risk: Floats | Course, outcome: Outcome, on_incidence: bool) -> None:
        course = risk if isinstance(risk, Course) else Course.steady(risk)
        self._time = outcome.time
        self._pairs = _PairsByPeriod(course, outcome.time, outcome)
        self._competing = competing_of(outcome) & on_incidence
        after = replace(
            outcome,
            entry=np.where(self._competing, outcome.time, -np.inf),
            time=np.where(self._competing, np.inf, outcome.time),
        )
        self._with_competing = _PairsByPeriod(course, outcome.time, after) if self._competing.any() else None

    def harrell(self, weights: Floats) -> float:
        """Compute Harrell's C, the share of the comparable pairs in which the higher risk has the event first.

        A pair counts by the product of its weights, and a tie in risk as a half (Harrell and others, 1982).
        """
        total = self._pairs.weights(weights, weights)
        if self._with_competing is not None:
            total += self._with_competing.weights(weights, weights * self._competing)
        return _share(total)

    def uno(self, weights: Floats, seen: Seen, until: float) -> float:
        """Compute Uno's C, the concordance of the pairs whose event comes before `until`.

        Each pair is weighted by the inverse chance that both were seen. With one censoring curve G, that is
        ``1 / G(t-) ** 2`` at the time t of the event (Uno and others, 2011).
        """
        of_cases = weights * seen.at_own_time * (self._time < until)
        total = np.zeros(2)
        for partners, inverse in seen.of_partners():
            total += self._pairs.weights(of_cases * inverse, weights * partners)
        if self._with_competing is not None:
            total += self._with_competing.weights(of_cases, weights * seen.at_own_time * self._competing)
        return _share(total)


class AtOneTime:
    """The accuracy of a score for the event by one time. The AUC compares only rows of the same block.

    The methods take `known`, the inverse probability weights from `Seen.known_by`.
    """

    def __init__(self, score: Floats, outcome: Outcome, time: float, blocks: Ints | None) -> None:
        self._score = score
        self._cases = outcome.event & (outcome.time <= time)
        self._pairs = Pairs(score, Outcome(np.zeros(len(score)), self._cases, strata=blocks))

    def auc(self, known: Floats) -> float:
        """Estimate the cumulative, dynamic AUC, ``P(score_i > score_j | i has had the event and j has not)``.

        The definition is that of Heagerty, Lumley and Pepe (2000), and the weighting that of Uno and others (2007).
        """
        return _share(self._pairs.weights(known, known))

    def brier(self, known: Floats) -> float:
        """Estimate the Brier score, the weighted mean of ``(had the event - score) ** 2`` (Graf and others, 1999).

        The score must be the chance of the event by then.
        """
        return _share(np.array([known @ (self._cases - self._score) ** 2, known.sum()]))

    def brier_without_features(self, known: Floats) -> float:
        """Estimate the Brier score ``F * (1 - F)`` of giving everyone the cohort's own incidence F."""
        share = _share(np.array([known @ self._cases, known.sum()]))
        return share * (1 - share)
