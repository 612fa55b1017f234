"""The test of one feature: whether its residuals go with the outcome's by more than chance."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from koxkit.covariates.covariate_model import LEAST_VARIANCE
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.methods.conditional.conditionals.least_squares import Distilled
from koxkit.survival.saddlepoint import centred_within, concentration, normal_score, stratified_variance

SMALLEST_P = 1e-300

# These move the level.
_NORMAL = 10.0  # Jarque and Bera's statistic, which normal residuals seldom reach
_DIGITS = 4  # of fitted values and risks. Beyond them, rounding would tell of the feature itself.
_STRATA = 1 / 3  # times the root of the patients: how many sets of like risk there are
_FEWEST_PATIENTS = 4
_NEGLIGIBLE = 1e-12  # a share of a sum of squares
_DOUBT = 1.5  # standard errors of the robust variance
_FAR = 3.0  # a z score, beyond which
_FEW_CARRIERS = 100  # a feature that rests on fewer patients than this is held fixed, and the outcome is resampled


class OutcomeResiduals(NamedTuple):
    """The outcome's residuals under a model that did not see the feature.

    Attributes
    ----------
    values
        One a patient.
    beyond_shared
        The same, less their regression on the regressors that all features share.
    risk
        The linear predictor that they come from.
    risk_unit
        Its natural size, which for additive hazards depends on the unit of time.
    """

    values: Floats
    beyond_shared: Floats
    risk: Floats
    risk_unit: float = 1.0


class Association(NamedTuple):
    """What a feature's test found.

    Attributes
    ----------
    p_value
        Two-sided.
    sign
        Of the association, or 0 if the feature has several columns.
    variance
        The largest that the other features leave to one of its standardised columns. With 0 it was not tested.
    trends
        For each of its columns, the size and sign of the association, given its other columns.
    """

    p_value: float
    sign: float
    variance: float
    trends: Floats


def _directions(residuals: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """Make a feature's residuals orthonormal by Gram and Schmidt's method, and combine its fitted values alike.

    The rarest level goes first, so that each direction stays close to a single level.
    """
    least = LEAST_VARIANCE * residuals.shape[1]
    if len(residuals) == 1:
        square = residuals[0] @ residuals[0]
        return (residuals / math.sqrt(square), fitted) if square > least else (residuals[:0], fitted[:0])
    squares = residuals**2
    rarity = np.sum(squares**2, axis=1) / squares.sum(axis=1).clip(least) ** 2
    directions = residuals[:0]
    predictions = fitted[:0]
    for column in np.argsort(-rarity, kind="stable"):
        overlap = directions @ residuals[column]
        direction = residuals[column] - overlap @ directions
        length = np.sqrt(direction @ direction)
        if length**2 > least:
            directions = np.vstack([directions, direction / length])
            predictions = np.vstack([predictions, fitted[column] - overlap @ predictions / length])
    return directions, predictions


def _unexplained(directions: Floats, local: Floats, outcome: Floats, beyond_shared: Floats) -> Floats:
    return beyond_shared - beyond_shared @ local.T @ local + outcome @ directions.T @ directions


def unexplained_by(distilled: Distilled, outcome: Floats, beyond_shared: Floats) -> Floats:
    """Take from (any, patients) residuals of the outcome their regression on one feature's regressors."""
    residuals = distilled.residuals
    return _unexplained(_directions(residuals, residuals)[0], distilled.local, outcome, beyond_shared)


def given_each_other(residuals: Floats, scores: Floats) -> Floats:
    """Turn the scores of a feature's (columns, patients) residuals into each one's z score given the others.

    So a level is compared with the reference, and not with all the other levels. With the Gram matrix G, it is
    inv(G) U over the roots of inv(G)'s diagonal, up to the outcome's spread. A column with nothing left has 0.
    """
    gram = residuals @ residuals.T
    is_left = gram.diagonal() > LEAST_VARIANCE * residuals.shape[1]
    if is_left.sum() <= 1:
        return scores / np.sqrt(np.where(is_left, gram.diagonal(), np.inf))
    inverse = np.linalg.pinv(gram[np.ix_(is_left, is_left)], rcond=LEAST_VARIANCE, hermitian=True)
    z = np.zeros(len(scores))
    z[is_left] = inverse @ scores[is_left] / np.sqrt(inverse.diagonal())
    return z


def _look_normal(directions: Floats) -> bool:
    """Apply Jarque and Bera's test, n (skewness^2 / 6 + excess kurtosis^2 / 24), to each unit direction."""
    patients = directions.shape[1]
    squares = directions**2
    skewness = np.sum(squares * directions, axis=1) * np.sqrt(patients)
    kurtosis = np.sum(squares**2, axis=1) * patients - 3
    return bool(np.all(patients * (skewness**2 / 6 + kurtosis**2 / 24) < _NORMAL))


def _strata(values: Floats, shares: Floats) -> Ints:
    """Put patients with like values in sets whose `shares` have about the same sum."""
    rounded = values.round(_DIGITS)
    order = np.argsort(rounded)
    count = round(math.sqrt(len(values)) * _STRATA)
    ends = np.searchsorted(np.cumsum(shares[order]), np.arange(1, count) / count * shares.sum())
    rising = rounded[order]
    cuts = np.unique(rising[ends])
    opens = np.zeros(len(values), dtype=np.int64)
    opens[np.searchsorted(rising, cuts[cuts < rising[-1]], side="right")] = 1
    strata = np.empty_like(opens)
    strata[order] = np.cumsum(opens)
    return strata


def least_robust_variance(squares: Any, fourth_powers: Any) -> Any:
    """Give a lower limit of a score's robust variance, from the sums of those powers of its products."""
    return squares - _DOUBT * np.sqrt(fourth_powers)


def _robust_bound(products: Floats) -> float:
    """Give the largest normal score that a lower limit of the robust variance allows.

    That variance is the sum of the squared products, as in Shah and Peters's (2020) generalised covariance measure but
    not centred. The bound binds where a feature's spread is plainly larger among the patients whose outcome says most.
    """
    squares = products**2
    least_variance = least_robust_variance(squares.sum(), squares @ squares)
    return abs(products.sum()) / math.sqrt(least_variance) if least_variance > 0 else math.inf


def _poisson_bound(products: Floats) -> float:
    """Score products whose squares come from a few jumps to one side, as those of a rare flag's events do.

    The robust variance then grows with the effect itself, and six events in place of 0.3 would score under 4. With the
    sums S1, S2 and S3 of their powers, the products are like O = S2 / h^2 jumps of h = S3 / S2, where E = O - S1 / h
    were expected. The score is the root of Poisson's deviance, 2 (O log(O / E) - O + E), with O less a half.
    """
    squares = products**2
    jump = squares @ products / squares.sum()
    if jump * products.sum() <= 0:
        return 0.0
    observed = squares.sum() / jump**2
    expected = observed - products.sum() / jump
    if expected <= 0:
        return math.inf
    return math.sqrt(2 * max(special.kl_div(max(observed - 0.5, expected), expected), 0.0))


def _by_unit(products: Floats, units: Ints | None) -> Floats:
    return products if units is None else np.bincount(units, products).astype(float)


def _gaussian_score(direction: Floats, outcome: Floats, by_risk: Ints, inflation: float, units: Ints | None) -> float:
    """Score a Gaussian direction: its correlation with the outcome, times the root of the degrees of freedom.

    The score is less where the direction's spread is larger at a telling risk.
    """
    pooled = float(outcome @ outcome) / (len(outcome) - 1)
    variance = max(pooled, stratified_variance(direction, outcome, by_risk))
    z = float(direction @ outcome) / math.sqrt(variance * inflation)
    return math.copysign(min(abs(z), _robust_bound(_by_unit(direction * outcome, units))), z)


def _resampled_score(
    direction: Floats, fitted: Floats, outcome: Floats, by_risk: Ints, inflation: float, units: Ints | None
) -> float:
    """Score a direction that is not Gaussian, by the saddlepoint tail of its resampling among patients of like risk.

    Both factors are first centred among like fitted values too, so the direction's mean may bend with those.
    """
    by_fit = _strata(fitted, np.ones(len(fitted)))
    own = centred_within(centred_within(direction, by_fit), by_risk)
    other = centred_within(centred_within(outcome, by_fit), by_risk)
    freedom = max(len(own) - 1 - by_fit.max() - by_risk.max(), 1)
    variance = stratified_variance(own, other, by_risk) * len(own) / freedom
    if variance <= _NEGLIGIBLE * (outcome @ outcome) / len(outcome):
        return 0.0
    plain = float(own @ other) / math.sqrt(variance * inflation)
    z = normal_score(plain, own, other, by_risk)
    if abs(z) > _FAR and concentration(own) > max(concentration(other), 1 / _FEW_CARRIERS):
        z = normal_score(plain, other, own, by_risk)
    products = _by_unit(own * other, units)
    bound = _robust_bound(products)
    if bound < abs(z):
        bound = max(bound, _poisson_bound(products))
    return math.copysign(min(abs(z), bound), z)


def associate(
    distilled: Distilled, fitted: Floats, of_outcome: OutcomeResiduals, seen: Bools, units: Ints | None = None
) -> Association:
    """Test a feature by the distilled conditional randomisation test (Liu, Katsevich, Janson and Ramdas, 2022).

    Each of its k orthonormal directions gets a normal score z, on the patients in whom it was `seen`. With f degrees
    of freedom, sum(z^2) / f has the law Beta(k / 2, (f - k) / 2), as in the F test. Give the patients' independent
    `units` if strata are small.
    """
    outcome, beyond_shared, risk, risk_unit = of_outcome
    residuals, local, freedom = distilled
    untested = Association(1.0, 0.0, 0.0, np.zeros(len(residuals)))
    directions, predictions = _directions(residuals, fitted)
    freedom += len(directions)
    unexplained = _unexplained(directions, local, outcome, beyond_shared)
    inflation = (len(seen) - 1) / max(freedom, 1)
    if not seen.all():
        if seen.sum() < _FEWEST_PATIENTS:
            return untested
        residuals = residuals[:, seen] - residuals[:, seen].mean(axis=1, keepdims=True)
        directions, predictions = _directions(residuals, fitted[:, seen])
        unexplained = unexplained[seen] - unexplained[seen].mean()
        units = None if units is None else units[seen]

    count, patients = directions.shape
    freedom = (patients - 1) / inflation
    square = unexplained @ unexplained
    if not count or freedom < count + 1 or square <= _NEGLIGIBLE * (outcome @ outcome):
        return untested

    # Strata are finer where the outcome's residuals are large, as the variance is decided there.
    by_risk = _strata(risk[seen] / risk_unit, unexplained**2 / square + 1 / patients)
    if _look_normal(directions):
        scores = np.array(
            [_gaussian_score(direction, unexplained, by_risk, inflation, units) for direction in directions]
        )
    else:
        pairs = zip(directions, predictions, strict=True)
        scores = np.array([_resampled_score(*pair, unexplained, by_risk, inflation, units) for pair in pairs])
    p_value = special.betainc((freedom - count) / 2, count / 2, max(1 - scores @ scores / freedom, 0.0))

    variances = np.sum(residuals**2, axis=1) / len(seen)
    trends = given_each_other(residuals, residuals @ unexplained)
    sign = float(np.sign(scores[0])) if len(residuals) == 1 else 0.0
    return Association(max(float(p_value), SMALLEST_P), sign, float(variances.max()), trends)
