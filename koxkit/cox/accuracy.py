"""How well risks and chances agree with an outcome, under any case weights.

Uno's concordance, the AUC and the Brier score weight each patient by the inverse chance of being seen. Here that is
Kaplan and Meier's curve over the weight at risk, which is the usual one without delayed entry, and serves with it too.
"""

from dataclasses import replace

import numpy as np

from koxkit.cox.concordance import Pairs
from koxkit.cox.kaplan_meier import at_risk, kaplan_meier
from koxkit.data.arrays import Floats, Ints
from koxkit.data.outcome import Outcome, competing_of, ending_in


def _share(weights: Floats) -> float:
    return float(weights[0] / weights[1]) if weights[1] > 0 else np.nan


class Seen:
    """The inverse chances of being seen, up to a factor, under some case weights that may be zero."""

    def __init__(self, outcome: Outcome, weights: Floats) -> None:
        self._outcome = outcome
        self._weights = weights
        self._ended = outcome.event | competing_of(outcome)
        self._present = replace(ending_in(outcome, self._ended), weights=weights).take(weights > 0)
        self._curve = kaplan_meier(self._present)
        self.at_own_time = self._inverse(outcome.time)

    def _inverse(self, times: Floats) -> Floats:
        weight = at_risk(self._present, times)
        return self._curve.extended(times, just_before=True) / np.where(weight > 0, weight, np.inf)

    def known_by(self, time: float) -> Floats:
        """Each row's weight among those whose state is known at a time."""
        outcome = self._outcome
        just_after = np.nextafter(time, np.inf)
        followed = outcome.time > time
        if outcome.entry is not None:
            followed &= outcome.entry <= time
        ended = self._ended & (outcome.time <= time)
        return self._weights * (ended * self.at_own_time + followed * self._inverse(np.array([just_after])))


class Concordance:
    """Harrell's and Uno's. If `on_incidence`, a competing event leaves one at risk (Wolbers and others, 2014)."""

    def __init__(self, risk: Floats, outcome: Outcome, on_incidence: bool) -> None:
        self._time = outcome.time
        self._pairs = Pairs(risk, outcome)
        self._competing = competing_of(outcome) & on_incidence
        after = replace(
            outcome,
            entry=np.where(self._competing, outcome.time, -np.inf),
            time=np.where(self._competing, np.inf, outcome.time),
        )
        self._with_competing = Pairs(risk, after) if self._competing.any() else None

    def _weighted(self, weights: Floats, inverse: Floats, until: float) -> float:
        of_cases = weights * inverse * (self._time < until)
        total = self._pairs.weights(of_cases * inverse, weights)
        if self._with_competing is not None:
            total += self._with_competing.weights(of_cases, weights * inverse * self._competing)
        return _share(total)

    def harrell(self, weights: Floats) -> float:
        return self._weighted(weights, np.ones(len(weights)), np.inf)

    def uno(self, weights: Floats, seen: Seen, until: float) -> float:
        return self._weighted(weights, seen.at_own_time, until)


class AtOneTime:
    """The cumulative, dynamic AUC and the Brier score. Only rows of the same block are compared."""

    def __init__(self, score: Floats, outcome: Outcome, time: float, blocks: Ints | None) -> None:
        self._score = score
        self._cases = outcome.event & (outcome.time <= time)
        self._pairs = Pairs(score, Outcome(np.zeros(len(score)), self._cases, strata=blocks))

    def auc(self, known: Floats) -> float:
        return _share(self._pairs.weights(known, known))

    def brier(self, known: Floats) -> float:
        """If the score is the chance of the event by then."""
        return _share(np.array([known @ (self._cases - self._score) ** 2, known.sum()]))

    def brier_without_features(self, known: Floats) -> float:
        share = _share(np.array([known @ self._cases, known.sum()]))
        return share * (1 - share)
