"""Checks of designs."""

from collections.abc import Iterator

import numpy as np

from koxkit.core import Design
from koxkit.core.guards import verified
from koxkit.covariates.splines import span_of
from koxkit.data.arrays import Floats
from koxkit.studies.replication import simulate
from koxkit.testing.common import repeatable, require
from koxkit.testing.truth import check_truth

_STANDARD_ERRORS = 6.0  # of the largest among all the covariances
_FOR_SHAPES = 10.0  # the same for their moments, whose sums have long tails
_FAR = 5.0  # standard deviations, beyond which no Gaussian value is expected
_SLACK = 0.15  # a correlation: a heavy-tailed sample's variance mostly falls short of its law's
_LAW_ROWS = 4000  # about how many are compared
_LAW_COLUMNS = 200


def _shape_sums(whitened: Floats) -> Floats:
    """Sum each column's third and fourth Hermite polynomials, and its sizes, standardised as for a normal one."""
    x = whitened.clip(-_FAR, _FAR)
    return np.array([(x**3 - 3 * x) / np.sqrt(6), (x**4 - 6 * x**2 + 3) / np.sqrt(24), _bent(np.abs(x))]).sum(axis=1)


def _bent(sizes: Floats) -> Floats:
    return (sizes - np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 / np.pi)


def _check_law(design: Design, rng: np.random.Generator) -> Iterator[str]:
    """Hold the covariates to the covariance of their law, and to its claim that they are Gaussian."""
    gaps = []
    variances = []
    sizes = []
    shapes = []
    rows = 0
    while rows < _LAW_ROWS:
        covariates = design.simulate(rng).covariates
        law = covariates.law
        if law is None:
            return
        is_gaussian = law.gaussian
        n, p = covariates.values.shape
        claimed = verified(design, law.covariance(), (p, p), "the covariance of its law")
        claimed = claimed[:_LAW_COLUMNS, :_LAW_COLUMNS]
        span = span_of(covariates.given)
        left = covariates.values[:, :_LAW_COLUMNS] - span @ (span.T @ covariates.values[:, :_LAW_COLUMNS])
        freedom = n - span.shape[1]
        seen = left.T @ left / freedom
        squares = np.outer(claimed.diagonal(), claimed.diagonal())
        gaps.append(seen - claimed)
        variances.append((claimed**2 + squares if law.gaussian else left.T**2 @ left**2 / n) / freedom)
        sizes.append(np.sqrt(squares) * (0.0 if law.gaussian else _SLACK))
        shapes.append(_shape_sums(left / np.sqrt(claimed.diagonal() * freedom / n)))
        rows += n
    beyond_slack = (np.abs(np.sum(gaps, axis=0)) - np.sum(sizes, axis=0)).clip(0)
    worst = np.max(beyond_slack / np.sqrt(np.sum(variances, axis=0)).clip(np.finfo(float).tiny))
    require(
        worst < _STANDARD_ERRORS,
        design,
        f"hands over a law that its covariates do not follow: a covariance is off by {worst:.0f} standard errors.",
    )
    unlike = np.abs(np.sum(shapes, axis=0)).max(axis=0) / np.sqrt(rows)
    require(
        not is_gaussian or unlike.max() < _FOR_SHAPES,
        design,
        f"hands over a Gaussian law, but column {unlike.argmax()} is not Gaussian. A sampler would take itself for "
        "exact. Give the Law gaussian=False.",
    )
    yield "hands over the law of its covariates"


def check_design(design: Design, rng: np.random.Generator) -> Iterator[str]:
    def numbers(source: np.random.Generator) -> Floats:
        cohort, _ = simulate(design, source)
        return np.column_stack([cohort.covariates.values, cohort.outcome.time, cohort.outcome.event])

    yield from repeatable(design, numbers)
    require(
        not np.array_equal(numbers(rng), numbers(rng)), design, "ignores its generator, so replications are all alike."
    )
    yield "simulates afresh from each generator"
    outcome = simulate(design, rng)[0].outcome
    usable = outcome.event.dtype == bool and outcome.event.any() and (outcome.time >= 0).all()
    require(usable, design, "must give times of zero or more, and a boolean event array with some events.")
    yield "gives a usable outcome"
    yield from check_truth(design, rng)
    yield from _check_law(design, rng)
