"""Stepwise search among groups of regressors, by their Bayes factors under a quadratic log-likelihood.

Let U be a group's scores and S their information, both given the groups that are in the model. With Gaussian
coefficients of the covariance V, to add the group raises the log marginal likelihood by

    (U' inv(S + inv(V)) U - log det(I + V S)) / 2

The same formula with -V gives the change from removing a group that is in the model.
"""

from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints

_MOST_STEPS = 40  # This moves the time.
_LEAST_GAIN = 1e-6  # so that rounding cannot add and remove a group for ever
_FLAT = 1e-6  # the prior precision of a regressor that is always in the model


class Evidence(NamedTuple):
    """Each group's log Bayes factor given the rest of the model, which is `fit` less `cost`."""

    fit: Floats
    cost: Floats


class Stepwise:
    """A model of some groups of regressors, of which one at a time can be added or removed.

    Parameters
    ----------
    information, scores
        Of all the regressors, at coefficients of zero. A standardised regressor has an information of about 1. First
        come those of each group in turn, and then any that are always in the model.
    variances
        For each group, those of its coefficients under the prior.
    included
        The groups that are in the model at first.
    """

    def __init__(self, information: Floats, scores: Floats, variances: list[Floats], included: Bools) -> None:
        sizes = np.array([len(each) for each in variances])
        grouped = int(sizes.sum())
        exists = np.arange(sizes.max()) < sizes[:, None]
        # A last regressor of zeros pads the groups to one size.
        self._places = np.full(exists.shape, len(scores))
        self._places[exists] = np.arange(grouped)
        self._information = np.zeros((len(scores) + 1, len(scores) + 1))
        self._information[:-1, :-1] = information
        self._scores = np.r_[scores, 0.0]
        self._variances = np.ones(exists.shape)
        self._variances[exists] = np.concatenate(variances)

        self._given = information, scores
        self._always = np.arange(grouped, len(scores))
        self._condition(self._always, np.full(len(self._always), _FLAT))
        # A strong effect has its prior widened, or what shrinkage left of it would pass for its proxies' own.
        chi_squares = self._scores**2 / (self._information.diagonal() + _FLAT)
        widening = chi_squares[self._places].sum(axis=1) / self._variances[:, 0]
        self._variances *= widening.clip(1.0)[:, None]
        self.included = included.copy()
        self._exists = exists
        first = exists & included[:, None]
        self._condition(self._places[first], 1 / self._variances[first])

    def _condition(self, places: Ints, precisions: Floats) -> None:
        """Take regressors into the model, or out of it if their prior precisions are negated."""
        if not len(places):
            return
        rows = self._information[places]
        slopes = np.linalg.solve(rows[:, places] + np.diag(precisions), rows)
        self._scores -= self._scores[places] @ slopes
        self._information -= rows.T @ slopes

    def evidence(self) -> Evidence:
        """Weigh each group, whether it is in the model or not, against the same model without it."""
        signs = np.where(self.included, -1.0, 1.0)
        roots = np.sqrt(self._variances)
        blocks = self._information[self._places[:, :, None], self._places[:, None, :]]
        inner = np.eye(roots.shape[1]) + signs[:, None, None] * roots[:, :, None] * blocks * roots[:, None, :]
        scores = roots * self._scores[self._places]
        fit = np.sum(scores * np.linalg.solve(inner, scores[:, :, None])[:, :, 0], axis=1) / 2
        return Evidence(fit, signs * np.linalg.slogdet(inner)[1] / 2)

    def means(self) -> Floats:
        """Give the posterior mean of every regressor's coefficient, which is zero outside the model."""
        information, scores = self._given
        chosen = self._exists & self.included[:, None]
        places = np.r_[self._places[chosen], self._always]
        precisions = np.r_[1 / self._variances[chosen], np.full(len(self._always), _FLAT)]
        means = np.zeros(len(scores))
        means[places] = np.linalg.solve(information[np.ix_(places, places)] + np.diag(precisions), scores[places])
        return means

    def _gains(self, log_priors: Floats) -> Floats:
        """Give the rise in the log posterior from adding each group or, if it is in the model, from removing it."""
        evidence = self.evidence()
        return np.where(self.included, -1.0, 1.0) * (log_priors + evidence.fit - evidence.cost)

    def climb(self, log_priors: Floats) -> float:
        """Add or remove the group that most raises the log posterior, until none does, and give the whole rise.

        `log_priors` are their log odds. A group with infinite odds is taken in, and never removed.
        """
        rise = 0.0
        for _ in range(_MOST_STEPS):
            gains = self._gains(log_priors)
            group = int(gains.argmax())
            if not gains[group] > _LEAST_GAIN:
                break
            rise += gains[group]
            self._switch(group)
        return rise

    def try_without(self, is_suspect: Bools, log_priors: Floats) -> None:
        """Take some groups out, climb without them, and climb on with them. Go back unless the posterior has risen.

        Single steps cannot replace one group by the several that it stands in for.
        """
        before = self.included.copy()
        if not np.any(is_suspect & before):
            return
        rise = 0.0
        for group in np.flatnonzero(is_suspect & before).tolist():
            rise += self._gains(log_priors)[group]
            self._switch(group)
        rise += self.climb(np.where(is_suspect, -np.inf, log_priors))
        rise += self.climb(log_priors)
        if rise < 0:
            for group in np.flatnonzero(self.included != before).tolist():
                self._switch(group)

    def _switch(self, group: int) -> None:
        exists = self._exists[group]
        sign = -1.0 if self.included[group] else 1.0
        self._condition(self._places[group, exists], sign / self._variances[group, exists])
        self.included[group] ^= True

    def evidence_beside(self, groups: list[int]) -> Evidence:
        """Weigh each group as if these were in the model too."""
        absent = [group for group in groups if not self.included[group]]
        for group in absent:
            self._switch(group)
        evidence = self.evidence()
        for group in absent:
            self._switch(group)
        return evidence
