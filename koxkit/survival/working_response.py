"""Weighted least squares as a loss, for the quadratic approximation to the likelihood of a treatment's effect.

Episode e of patient i has a working response y and an information w. The loss is half the sum of
``w * (y - eta[i] - gamma[e]) ** 2``, where gamma is the effect that all patients share in that period. It is profiled
out, so a feature gets no credit for the periods in which its holders' events happen to fall.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.outcome import Outcome
from koxkit.data.resampling import independent_units, joins_strata
from koxkit.survival.episodes import Episodes
from koxkit.survival.fitting.loss import AgainstTime, Expansion, Loss

_FLAT = 1e-10  # the share of the largest information below which a period has none


class WorkingEpisodes(NamedTuple):
    """The regression behind a `WorkingOutcome`.

    Attributes
    ----------
    shares
        (patients, episodes): each episode's share of its patient's information.
    responses
        The working response of each episode.
    terms
        (episodes, any): the intercept and the steps between periods.
    """

    shares: sparse.csr_array
    responses: Floats
    terms: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingOutcome(Outcome):
    """An outcome whose times are the patients' mean working responses, and whose weights are their information."""

    episodes: WorkingEpisodes

    def take(self, rows: Ints | Bools) -> "WorkingOutcome":
        """Keep some of the patients, each with their shares of the episodes."""
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            weights=None if self.weights is None else self.weights[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            episodes=self.episodes._replace(shares=self.episodes.shares[rows]),
        )


def working_outcome(
    outcome: Outcome, episodes: Episodes, fitted: Floats, scores: Floats, information: Floats
) -> WorkingOutcome:
    """Gather each episode's fitted effect, its score and that score's information by patient.

    An episode's working response is ``fitted + score / information``, as in iteratively reweighted least squares.
    """
    patients = episodes.patients
    totals = np.bincount(patients, information).astype(float)
    shares = sparse.csr_array((information / totals[patients], (patients, np.arange(len(patients)))))
    responses = fitted + scores / information
    terms = np.column_stack([np.ones(len(patients)), episodes.steps])
    working = WorkingEpisodes(shares, responses, terms)
    clusters = independent_units(outcome) if joins_strata(outcome) else outcome.clusters
    return WorkingOutcome(shares @ responses, outcome.event, weights=totals, clusters=clusters, episodes=working)


class _Profile:
    """The weighted regression of the working responses on the periods, which profiles their shared effects out."""

    def __init__(self, episodes: WorkingEpisodes, weights: Floats) -> None:
        of_episodes = weights @ episodes.shares
        weighted_terms = episodes.terms.T * of_episodes
        self.weights = weights
        self._overlap = weights[:, None] * (episodes.shares @ episodes.terms)
        self._inverse = np.linalg.pinv(weighted_terms @ episodes.terms, rcond=_FLAT, hermitian=True)
        self.shared_effects = self._inverse @ (weighted_terms @ episodes.responses)
        self.null_residuals = weights * (episodes.shares @ episodes.responses) - self._overlap @ self.shared_effects

    def on_periods(self, vectors: Floats) -> Floats:
        """Regress a vector over the patients, or (any, patients) vectors, on the terms of the periods."""
        return vectors @ self._overlap @ self._inverse

    def hessian_times(self, vectors: Floats) -> Floats:
        return self.weights * vectors - self.on_periods(vectors) @ self._overlap.T


class WorkingSquares(Loss):
    """The weighted sum of squares of a `WorkingOutcome`, with the periods' shared effects profiled out."""

    is_quadratic = True

    def __init__(self, outcome: Outcome) -> None:
        assert isinstance(outcome, WorkingOutcome)
        super().__init__(outcome)
        self._episodes = outcome.episodes
        self._owners = self._episodes.shares.T.sign()
        self._of_everyone = _Profile(self._episodes, self.weights)

    def _profile(self, rows: Bools | None) -> _Profile:
        if rows is None or rows.all():
            return self._of_everyone
        return _Profile(self._episodes, self.weights * rows)

    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        profile = self._profile(rows)
        curved = profile.hessian_times(eta)
        return float(eta @ (curved / 2 - profile.null_residuals)), curved - profile.null_residuals

    def hessian_times(self, eta: Floats, vectors: Floats, rows: Bools | None = None) -> Floats:
        return self._profile(rows).hessian_times(vectors)

    def score_residuals(self, eta: Floats, columns: Floats) -> Floats:
        """Sum each episode's residual times what the periods leave of its patient's columns."""
        return self.scores_against(np.ones(len(self._episodes.responses)), eta, columns)

    def episode_errors(self, eta: Floats) -> Floats:
        """Give each episode's working response, less its patient's effect and that of its period."""
        _, responses, terms = self._episodes
        profile = self._of_everyone
        return responses - terms @ (profile.shared_effects - profile.on_periods(eta)) - self._owners @ eta

    def scores_against(self, clock: Floats, eta: Floats, columns: Floats) -> Floats:
        """Give `score_residuals`, with each episode's part multiplied by its value of a clock."""
        shares, _, terms = self._episodes
        errors = clock * self.episode_errors(eta)
        explained = terms @ self._of_everyone.on_periods(columns.T).T
        return self.weights[:, None] * ((shares @ errors)[:, None] * columns - shares @ (errors[:, None] * explained))

    @cached_property
    def against_time(self) -> AgainstTime | None:
        return _AgainstTime(self, self._episodes)


class _AgainstTime:
    """The residuals against the number of the period, which is standardised with the episodes' information.

    The periods hold about equally many events, so that is the rank of time. The loss's own Hessian serves for theirs.
    """

    def __init__(self, loss: WorkingSquares, episodes: WorkingEpisodes) -> None:
        information = loss.weights @ episodes.shares
        periods = episodes.terms.sum(axis=1)
        periods -= np.average(periods, weights=information)
        self._loss = loss
        self._shares = episodes.shares
        self._clock = periods / max(np.sqrt(np.average(periods**2, weights=information)), np.sqrt(_FLAT))

    def residuals(self, eta: Floats) -> Floats:
        return self._loss.weights * (self._shares @ (self._clock * self._loss.episode_errors(eta)))

    def expansion(self, eta: Floats, columns: Floats) -> Expansion:
        scores = self._loss.scores_against(self._clock, eta, columns.T)
        return Expansion(self.residuals(eta), self._loss.hessian_times(eta, columns), scores)
