"""Checks on one draw of knockoffs. None of them sees the outcome."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg, stats

from koxkit.data.arrays import Bools, Floats, Ints, unit_columns
from koxkit.data.cohort import Covariates
from koxkit.errors import counted, listing
from koxkit.modelling.curves import span_of
from koxkit.modelling.scales import skewed

LEVEL = 0.05  # of each test
TOO_CLOSE = 0.95
# Every estimated sampler is a little off, and with enough data the test always sees it.
_MATERIAL = 0.1
_DECILES = np.arange(1, 10) / 10


def _part(count: int, most: int, rng: np.random.Generator) -> Ints:
    return np.arange(count) if count <= most else np.sort(rng.choice(count, most, replace=False))


def copy_correlation(X: Floats, copy: Floats, groups: Ints) -> Floats:
    """For each feature, the mean correlation of its columns with their copies."""
    rows = slice(None, None, 1 + len(X) // 5000)
    each = np.einsum("ij,ij->j", unit_columns(X[rows]), unit_columns(copy[rows]))
    return np.bincount(groups, each) / np.bincount(groups)


def second_moments(X: Floats, copy: Floats, groups: Ints, rng: np.random.Generator) -> dict[str, Any]:
    """Are features correlated with each other as they are with each other's copies?

    Swapping a feature with its copy negates its row and column of `excess` below, and leaves the law of
    exact knockoffs unchanged. So random swaps give an exact p-value. `mismatch` is the mean, over
    columns, of the gap at each one's most correlated neighbour.
    """
    rows = slice(None, None, 1 + (len(X) - 1) // 2000)
    original, twin, owner = unit_columns(X[rows]), unit_columns(copy[rows]), groups
    if len(groups) > 500:
        # A random subset would miss the few pairs that matter, so each column brings its neighbour.
        some, both = _part(len(groups), 250, rng), original + twin
        closeness = np.abs(both[:, some].T @ both) * (groups[some, None] != groups)
        columns = np.union1d(some, closeness.argmax(axis=1))
        original, twin, owner = original[:, columns], twin[:, columns], groups[columns]
    apart = owner[:, None] != owner
    own, cross, copied = original.T @ original * apart, original.T @ twin * apart, twin.T @ twin * apart
    # Fourth powers, so that a few strong correlations are not lost among many weak ones.
    own4, cross4, copied4 = ((matrix * matrix) ** 2 for matrix in (own, cross, copied))
    excess = own4 + copied4 - cross4 - cross4.T
    signs = rng.choice([-1.0, 1.0], (999, groups.max() + 1))[:, owner]
    swapped = np.abs(np.einsum("ij,ij->i", signs @ excess, signs))
    p_value = (1 + np.sum(swapped >= abs(excess.sum()) * (1 - 1e-9))) / 1000

    # Neighbours are chosen on all four correlations alike, so that the choice itself opens no gap.
    across = (cross + cross.T) / 2
    pooled = own + copied + 2 * across
    nearest = np.abs(pooled).argmax(axis=0), np.arange(len(own))
    pairs = np.array([own[nearest], across[nearest]]) * np.sign(pooled[nearest])
    mismatch = float(abs(np.mean(pairs[0] - pairs[1])))
    return {"p_value": float(p_value), "mismatch": mismatch, "neighbours": pairs.round(3).tolist()}


def _swap_test(original: Floats, copy: Floats) -> tuple[Floats, Floats]:
    """Each column's mean gap, and Hoeffding's bound on its p-value if a patient's two values are exchangeable."""
    gaps = (original - copy).astype(float)
    total, squares = gaps.sum(axis=0), np.einsum("ij,ij->j", gaps, gaps)
    return np.abs(total) / len(gaps), 2 * np.exp(-(total**2) / (2 * squares.clip(1e-300)))


def marginals(covariates: Covariates, copy: Floats, sees_types: bool) -> dict[str, Any]:
    """Does each column have the distribution of its copy, as far as the statistic can tell?

    Means and variances always count. Deciles count for every column if the statistic sees types. Otherwise they
    count only for a skewed column, whose curved relation to its neighbours even a linear statistic picks up.
    """
    X = covariates.values
    shaped = np.arange(X.shape[1])
    if not sees_types:
        shaped = np.flatnonzero(skewed(X.T, span_of(covariates.given)))
    rows = slice(None, None, 1 + (len(X) - 1) // 2000)
    both = unit_columns(np.vstack([X[rows], copy[rows]]))
    both *= np.sqrt(len(both))
    original, twin = np.split(both, 2)
    every = np.arange(X.shape[1])
    tests = [(every, *_swap_test(original, twin)), (every, *_swap_test(original**2 / 2, twin**2 / 2))]
    for decile in np.quantile(both[:, shaped], _DECILES, axis=0) if len(shaped) else ():
        tests.append((shaped, *_swap_test(1.0 * (original[:, shaped] <= decile), twin[:, shaped] <= decile)))
    columns, gaps, p_values = map(np.concatenate, zip(*tests, strict=True))
    p_values = np.minimum(1.0, p_values * len(p_values))
    differing = np.unique(covariates.groups[columns[(p_values <= LEVEL) & (gaps >= _MATERIAL)]])
    return {"p_value": float(p_values.min()), "features": differing.tolist(), "flagged": bool(len(differing))}


def _quadratic(train: Floats, swapped: Floats, test: Floats) -> Floats:
    """Quadratic discriminant analysis, shrunk."""
    score = np.zeros(len(test))
    for sign, rows in ((-1, train), (1, swapped)):
        mean = rows.mean(axis=0)
        spread = (rows - mean).T @ (rows - mean) / len(rows) + (0.02 + rows.shape[1] / len(rows)) * np.eye(len(mean))
        score += sign * np.einsum("ij,ji->i", test - mean, linalg.solve(spread, (test - mean).T, assume_a="pos"))
    return score


def _trees(train: Floats, swapped: Floats, test: Floats) -> Floats:
    from sklearn.ensemble import ExtraTreesClassifier

    model = ExtraTreesClassifier(60, min_samples_leaf=3, random_state=0)
    return model.fit(np.vstack([train, swapped]), np.repeat([1, 0], len(train))).predict_proba(test)[:, 1]


def classifier(X: Floats, copy: Floats, groups: Ints, rng: np.random.Generator) -> dict[str, float]:
    """Can a classifier tell a patient's row from the same row with half the features swapped?

    Both rows of a patient stay in one fold. On held-out patients exact knockoffs make the right
    order a coin toss, so each fold gives a sign test; two folds and two classifiers are joined by Bonferroni.
    """
    features = _part(groups.max() + 1, 100, rng)
    columns: Bools = np.isin(groups, features)
    rows = rng.permutation(len(X))[:4000]
    original, twin = X[rows][:, columns], copy[rows][:, columns]
    both = np.vstack([original, twin])
    spread = both.std(axis=0)
    original, twin = ((part - both.mean(axis=0)) / np.where(spread > 0, spread, 1.0) for part in (original, twin))
    swap = np.isin(groups[columns], rng.permutation(features)[: (len(features) + 1) // 2])
    real = np.hstack([original, twin])
    fake = np.hstack([np.where(swap, twin, original), np.where(swap, original, twin)])

    half = np.arange(len(rows)) % 2 == 0
    p_values, accuracy = [], []
    for judge in (_quadratic, _trees):
        right = wrong = 0
        for train in (half, ~half):
            scores = judge(real[train], fake[train], np.vstack([real[~train], fake[~train]])).reshape(2, -1)
            wins, losses = int(np.sum(scores[0] > scores[1])), int(np.sum(scores[0] < scores[1]))
            p_values.append(stats.binom.sf(wins - 1, wins + losses, 0.5))
            right, wrong = right + wins, wrong + losses
        accuracy.append(0.5 + (right - wrong) / (2 * len(rows)))
    return {"p_value": float(min(1.0, 4 * min(p_values))), "accuracy": max(accuracy)}


def measure(
    covariates: Covariates, copy: Floats, rng: np.random.Generator, classify: bool, sees_types: bool = False
) -> dict[str, Any]:
    arguments = covariates.values, copy, covariates.groups
    moments = second_moments(*arguments, rng)
    found: dict[str, Any] = {
        "level": LEVEL,
        "too_close": TOO_CLOSE,
        "copy_correlation": copy_correlation(*arguments).tolist(),
        "second_moments": moments | {"flagged": moments["p_value"] <= LEVEL and moments["mismatch"] >= _MATERIAL},
        "marginals": marginals(covariates, copy, sees_types),
    }
    if classify:
        test = classifier(*arguments, rng)
        found["classifier"] = test | {"flagged": test["p_value"] <= LEVEL}
    return found


def warnings(found: Mapping[str, Any], features: Sequence[Any]) -> list[str]:
    said = []
    if close := [name for name, r in zip(features, found["copy_correlation"], strict=True) if r > TOO_CLOSE]:
        said.append(
            f"Warning: {counted(len(close), 'feature')} can hardly be found, being correlated above {TOO_CLOSE} with "
            f"the copies: {listing(close, 5)}. This costs power, not validity. Near twins can be tested "
            "together, through groups or a recipe's 'cluster'; if most features are affected, try the default recipe."
        )
    doubt = "so the error bound may not hold. Run koxkit calibrate to see how much that matters here."
    if (moments := found["second_moments"])["flagged"]:
        said.append(
            "Warning: the copies do not reproduce the correlations between features (typical gap to the nearest "
            f"neighbour {moments['mismatch']:.2f}, p = {moments['p_value']:.3f}), {doubt}"
        )
    if unlike := [features[k] for k in found["marginals"]["features"]]:
        said.append(
            f"Warning: the copies of {counted(len(unlike), 'feature')} have another distribution than the feature "
            f"itself ({listing(unlike, 5)}), {doubt} The sampler 'gaussian' with copula = true keeps the shape of "
            "skewed columns, and 'sequential' that of all."
        )
    if (test := found.get("classifier")) and test["flagged"]:
        said.append(
            f"Warning: a classifier tells features from their copies in {test['accuracy']:.0%} of patients "
            f"(p = {test['p_value']:.2g}), {doubt} The sampler 'sequential' keeps each column's type."
        )
    return said
