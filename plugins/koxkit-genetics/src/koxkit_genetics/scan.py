"""The score test of each variant alone, at the fit of the covariates.

With the counts g and the martingale residuals M, the score is U = g' M, and its variance V is g's information less what
the covariates explain. Where the risk sets are large, a Poisson model's V is within 1% of Cox's, and takes its place.
Rare variants get a saddlepoint tail, as in SPACox (Bi and others, 2020).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from koxkit.core import blockwise
from koxkit.cox import saddlepoint_score
from koxkit_genetics.arrays import Bools, Calls, Floats, Singles, runs
from koxkit_genetics.cox import MOST_STRATA
from koxkit_genetics.kernels import centred, tallies, weighted_squares
from koxkit_genetics.study import Study

# These move the level.
_IN_THE_TAIL = 2.0  # a z score, within which the normal law serves any variant
_COMMON = 0.05  # a frequency, from which it serves
_IN_THE_FAR_TAIL = 4.0  # within this z score,
_PLENTY = 1000  # or anywhere if the events are expected to carry so many copies of the rarer allele
_CLOSE = 0.99  # the least ratio of Cox's variance to Poisson's, which small risk sets lower
_LEAST_NEW = 1e-4  # the share of a variant's variance that the covariates must leave

# These trade the estimates' precision for time.
_FITTED_Z = 3.3
_MOST_FITTED = 8  # of a block's variants beyond that,
_SMALL_COHORT = 20_000  # or with up to so many people,
_MOST_IF_SMALL = 32  # so many of those in the tail.
_MOSTLY_NEW = 0.8  # All are fitted of which the covariates or small strata leave less than this share of the variance.

# These move only the time and the memory.
_BLOCK = 512  # variants
_CACHED_CELLS = 2**21

_FEWEST_COPIES = 0.5  # that an estimate takes the events to carry, so as to stay finite
_TINY = 1e-30
SMALLEST_P = 1e-300


class Scan(NamedTuple):
    """Each variant's normal deviate, and its log hazard ratio with the standard error.

    Those two are `fitted` by maximum likelihood where that is 1, and otherwise come from the score.
    """

    z: Floats
    estimates: Floats
    errors: Floats
    fitted: Floats


def two_sided(z: Floats) -> Floats:
    """Give the p-values of normal deviates."""
    return (2 * scipy.special.ndtr(-np.abs(z))).clip(SMALLEST_P)


def minus_log10_p(z: Floats) -> Floats:
    """Give -log10 of the p-values of normal deviates, however small those are."""
    return (-(np.log(2) + scipy.special.log_ndtr(-np.abs(z))) / np.log(10)).clip(0) + 0.0


def _estimates(scores: Floats, variances: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """Estimate log hazard ratios as the log odds ratios of the allele, between the events and everyone.

    The events' frequency is f + f (1 - f) U / V. To first order the estimate is U / V, which a rare allele overshoots.
    """
    f = frequencies.clip(1e-9, 1 - 1e-9)
    alleles = variances / (f * (1 - f))  # that the events carry in all
    low = np.minimum(_FEWEST_COPIES / alleles, f / 2)
    high = 1 - np.minimum(_FEWEST_COPIES / alleles, (1 - f) / 2)
    in_events = (f + scores / alleles).clip(low, high)
    return scipy.special.logit(in_events) - scipy.special.logit(f), (alleles * in_events * (1 - in_events)) ** -0.5


class _Scanner:
    """Tests any block of a study's variants."""

    def __init__(self, study: Study) -> None:
        null = study.null
        self._study = study
        self._blocks = runs(len(study.panel), _BLOCK)
        expected = (null.cox.event - null.residuals).clip(0)
        roots = np.sqrt(expected)[:, None]
        self._expected = expected.astype(np.float32)
        weighted_span = scipy.linalg.orth(null.span * roots) * roots
        self._vectors = np.column_stack([null.residuals, weighted_span]).astype(np.float32)
        self._events = np.column_stack([null.cox.event, expected]).astype(np.float32)
        self._of_covariates = null.cox.curved(null.fit.eta, null.columns)
        probe = np.cos(np.arange(study.panel.people) ** 2.0)[None]
        ratio = self._variances(probe)[0] / self._roughly(probe.astype(np.float32))[1]
        self._is_close = null.cox.strata.max() < MOST_STRATA and ratio[0] > _CLOSE

    def __len__(self) -> int:
        return len(self._blocks)

    def _roughly(self, values: Singles) -> tuple[Floats, Floats]:
        products = (values @ self._vectors).astype(float)
        squares = weighted_squares(values, self._expected)
        left = squares - np.sum(products[:, 1:] ** 2, axis=1)
        is_left = left > _LEAST_NEW * squares
        return products[:, 0] * is_left, np.maximum(left, _LEAST_NEW * squares).clip(_TINY)

    def _variances(self, values: Floats) -> tuple[Floats, Floats]:
        """Give the information that the covariates leave of some values, and their coefficients on those."""
        null = self._study.null
        across = values @ self._of_covariates.T
        coef = across @ null.fit.covariance
        whole = np.einsum("ij,ij->i", null.cox.curved(null.fit.eta, values), values)
        return np.maximum(whole - np.sum(coef * across, axis=1), _LEAST_NEW * whole).clip(_TINY), coef

    def _unexplained(self, calls: Calls) -> Floats:
        """Regress some variants on the covariates. A missing call is then zero, and so counts for nothing."""
        span = self._study.null.span
        values = centred(calls)[0].astype(float)
        values -= values @ span @ span.T
        values *= calls >= 0
        return values

    def _is_in_a_heavy_tail(self, z: Floats, frequencies: Floats) -> Bools:
        rarer = np.minimum(frequencies, 1 - frequencies)
        is_far = np.abs(z) > np.where(rarer < _COMMON, _IN_THE_TAIL, _IN_THE_FAR_TAIL)
        return is_far & (2 * rarer * np.count_nonzero(self._study.null.cox.event) < _PLENTY)

    def _where_called(self, calls: Calls) -> Floats:
        """Give each variant's events over those expected, among the people who have a call of it.

        If the events lack more calls than others do, the baseline hazard of the rest is lower by that factor.
        """
        if calls.min() >= 0:
            return np.ones(len(calls))
        events, expected = ((calls >= 0).astype(np.float32) @ self._events).T.astype(float)
        return events.clip(1) / expected.clip(1)

    def _again(self, calls: Calls, frequencies: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """Work out some variants' scores, variances and normal deviates with more care."""
        null = self._study.null
        values = self._unexplained(calls)
        scores = values @ null.residuals + (1 - rates) * (values @ self._expected)
        variances = self._roughly(values.astype(np.float32))[1] if self._is_close else self._variances(values)[0]
        z = scores / np.sqrt(rates * variances)
        for k in np.flatnonzero(self._is_in_a_heavy_tail(z, frequencies)):
            called = calls[k] >= 0
            risk_sets = null.risk_sets if called.all() else np.unique(null.risk_sets[called], return_inverse=True)[1]
            residuals = null.residuals + (1 - rates[k]) * self._expected
            z[k] *= np.clip(saddlepoint_score(values[k, called], residuals[called], risk_sets) / z[k], 0, 1)
        return scores, rates * variances, z

    def _fitted(self, calls: Calls, start: float, is_explained: bool) -> tuple[float, float]:
        """Maximise one variant's likelihood where it is called.

        The covariates move as at the null fit, unless they explain much of it. They are then fitted again too.
        """
        null = self._study.null
        values = self._unexplained(calls)
        values -= self._variances(values)[1] @ null.columns
        spread = values.std()
        rows = calls[0] >= 0
        columns = np.vstack([values / spread, null.columns]) if is_explained else values / spread
        first = np.r_[start * spread, np.zeros(len(columns) - 1)]
        fit = null.cox.fit(columns, null.fit.eta, first, None if rows.all() else rows)
        return fit.coef[0] / spread, np.sqrt(fit.covariance[0, 0]) / spread

    def _to_fit(self, calls: Calls, z: Floats, variances: Floats) -> dict[int, bool]:
        """List the strongest variants, and any strong ones that the covariates explain much of. Mark the latter."""
        is_small = self._study.panel.people <= _SMALL_COHORT
        least, most = (_IN_THE_TAIL, _MOST_IF_SMALL) if is_small else (_FITTED_Z, _MOST_FITTED)
        strong = np.argsort(-np.abs(z), kind="stable")[: np.sum(np.abs(z) > least)]
        counts = tallies(calls[strong])
        copies = np.arange(3)
        squares = counts @ copies**2 - (counts @ copies) ** 2 / counts.sum(axis=1)
        is_explained = variances[strong] < _MOSTLY_NEW * squares * self._expected.mean()
        is_wanted = is_explained | (np.arange(len(strong)) < most)
        return dict(zip(strong[is_wanted].tolist(), is_explained[is_wanted].tolist(), strict=True))

    def __call__(self, number: int) -> dict[str, Any]:
        panel, _, inflation, _ = self._study
        calls = panel.calls(np.arange(len(panel))[self._blocks[number]])
        scores, variances, frequencies, rates = np.empty((4, len(calls)))
        size = _CACHED_CELLS // panel.people
        for run in runs(len(calls), size):
            values, frequencies[run] = centred(calls[run])
            scores[run], variances[run] = self._roughly(values)
            rates[run] = self._where_called(calls[run])
        variances *= rates
        z = scores / np.sqrt(variances)

        if self._is_close:
            has_gaps = calls.min(axis=1) < 0
            doubted = np.flatnonzero(self._is_in_a_heavy_tail(z, frequencies) | (has_gaps & (np.abs(z) > _IN_THE_TAIL)))
        else:
            doubted = np.flatnonzero(z)
        for run in runs(len(doubted), size):
            own = doubted[run]
            scores[own], variances[own], z[own] = self._again(calls[own], frequencies[own], rates[own])

        estimates, errors = _estimates(scores, variances, frequencies)
        fitted = np.zeros(len(calls))
        for variant, is_explained in self._to_fit(calls, z, variances).items():
            estimate, error = self._fitted(calls[[variant]], estimates[variant], is_explained)
            if error < abs(estimate):  # or else the likelihood has no maximum
                estimates[variant], errors[variant] = estimate, error
                fitted[variant] = 1.0
        return Scan(z / np.sqrt(inflation), estimates, errors * np.sqrt(inflation), fitted)._asdict()


def scanned(study: Study) -> Scan:
    """Test every variant of a study."""
    scanner = _Scanner(study)
    blocks = blockwise("Scanning variants", scanner, len(scanner))
    return Scan._make(np.concatenate([block[name] for block in blocks]) for name in Scan._fields)
