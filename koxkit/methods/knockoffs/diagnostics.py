"""Checks on one draw of knockoffs. None of them sees the outcome."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from scipy import linalg

from koxkit.core.component import parts
from koxkit.covariates.scales import skewed
from koxkit.covariates.splines import span_of
from koxkit.data.arrays import Bools, Floats, Ints, unit_columns
from koxkit.data.cohort import Covariates
from koxkit.errors import counted, listing
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe
from koxkit.methods.knockoffs.samplers.adaptive import Adaptive
from koxkit.notes import Note, warning

LEVEL = 0.05  # of each test
TOO_CLOSE = 0.95
# Every estimated sampler is a little off, and with enough data the test always sees it.
_MATERIAL = 0.1
_ROWS = 2000  # the most that each check looks at
_ROWS_FOR_CORRELATION = 5000
_ROWS_FOR_CLASSIFIER = 4000
_COLUMNS = 500
_FEATURES_FOR_CLASSIFIER = 100
_SWAPS = 999
_DECILES = np.arange(1, 10) / 10


def _part(count: int, most: int, rng: np.random.Generator) -> Ints:
    """Choose at random at most `most` of `count` positions, in order."""
    if count <= most:
        return np.arange(count)
    return np.sort(rng.choice(count, most, replace=False))


def _thinned(rows: int) -> slice:
    return slice(None, None, math.ceil(rows / _ROWS))


def copy_correlation(X: Floats, copy: Floats, groups: Ints) -> Floats:
    """Compute, for each feature, the mean Pearson correlation of its columns with their copies."""
    rows = slice(None, None, 1 + len(X) // _ROWS_FOR_CORRELATION)
    each = np.einsum("ij,ij->j", unit_columns(X[rows]), unit_columns(copy[rows]))
    return np.bincount(groups, each) / np.bincount(groups)


def second_moments(X: Floats, copy: Floats, groups: Ints, rng: np.random.Generator) -> dict[str, Any]:
    """Test by random swaps whether features are correlated with each other as with each other's copies.

    Swapping a feature with its copy negates its row and column of `excess` below, and leaves the law of
    exact knockoffs unchanged. So random swaps give an exact p-value. `mismatch` is the mean, over
    columns, of the gap at each one's most correlated neighbour.
    """
    rows = _thinned(len(X))
    original = unit_columns(X[rows])
    twin = unit_columns(copy[rows])
    owner = groups
    if len(groups) > _COLUMNS:
        # A random subset would miss the few pairs that matter, so each column brings its neighbour.
        some = _part(len(groups), _COLUMNS // 2, rng)
        both = original + twin
        closeness = np.abs(both[:, some].T @ both) * (groups[some, None] != groups)
        columns = np.union1d(some, closeness.argmax(axis=1))
        original = original[:, columns]
        twin = twin[:, columns]
        owner = groups[columns]
    apart = owner[:, None] != owner
    own = original.T @ original * apart
    cross = original.T @ twin * apart
    copied = twin.T @ twin * apart
    # Fourth powers, so that a few strong correlations are not lost among many weak ones.
    own4, cross4, copied4 = ((matrix * matrix) ** 2 for matrix in (own, cross, copied))
    excess = own4 + copied4 - cross4 - cross4.T
    signs = rng.choice([-1.0, 1.0], (_SWAPS, groups.max() + 1))[:, owner]
    swapped = np.abs(np.einsum("ij,ij->i", signs @ excess, signs))
    p_value = (1 + np.sum(swapped >= abs(excess.sum()) * (1 - 1e-9))) / (1 + _SWAPS)

    # Neighbours are chosen on all four correlations alike, so that the choice itself opens no gap.
    across = (cross + cross.T) / 2
    pooled = own + copied + 2 * across
    nearest = np.abs(pooled).argmax(axis=0), np.arange(len(own))
    pairs = np.array([own[nearest], across[nearest]]) * np.sign(pooled[nearest])
    mismatch = float(abs(np.mean(pairs[0] - pairs[1])))
    return {"p_value": float(p_value), "mismatch": mismatch, "neighbours": pairs.round(3).tolist()}


def _swap_test(original: Floats, copy: Floats) -> tuple[Floats, Floats]:
    """Give each column's mean gap from its copy, and a p-value for the exchangeability of a patient's two values.

    With the gaps d, the p-value is Hoeffding's (1963) bound ``2 * exp(-sum(d) ** 2 / (2 * sum(d ** 2)))``.
    """
    gaps = (original - copy).astype(float)
    total = gaps.sum(axis=0)
    squares = np.einsum("ij,ij->j", gaps, gaps)
    return np.abs(total) / len(gaps), 2 * np.exp(-(total**2) / (2 * squares.clip(1e-300)))


def marginals(covariates: Covariates, copy: Floats, sees_types: bool) -> dict[str, Any]:
    """Test whether each column is distributed as its copy is, by swap tests with Bonferroni's correction.

    Means and variances always count. Deciles count for every column if the statistic sees types. Otherwise they
    count only for a skewed column, whose curved relation to its neighbours even a linear statistic picks up.
    """
    X = covariates.values
    shaped = np.arange(X.shape[1])
    if not sees_types:
        shaped = np.flatnonzero(skewed(X.T, span_of(covariates.given)))
    rows = _thinned(len(X))
    both = unit_columns(np.vstack([X[rows], copy[rows]]))
    both *= np.sqrt(len(both))
    original, twin = np.split(both, 2)
    every = np.arange(X.shape[1])
    tests = [(every, *_swap_test(original, twin)), (every, *_swap_test(original**2 / 2, twin**2 / 2))]
    if len(shaped):
        for decile in np.quantile(both[:, shaped], _DECILES, axis=0):
            below = [(part[:, shaped] <= decile).astype(float) for part in (original, twin)]
            tests.append((shaped, *_swap_test(*below)))
    columns, gaps, p_values = map(np.concatenate, zip(*tests, strict=True))
    p_values = np.minimum(1.0, p_values * len(p_values))
    differing = np.unique(covariates.groups[columns[(p_values <= LEVEL) & (gaps >= _MATERIAL)]])
    return {"p_value": float(p_values.min()), "features": differing.tolist(), "flagged": bool(len(differing))}


def _quadratic(train: Floats, swapped: Floats, test: Floats) -> Floats:
    """Score the test rows by quadratic discriminant analysis with shrunk covariances. Higher means unswapped."""
    score = np.zeros(len(test))
    for sign, rows in ((-1, train), (1, swapped)):
        mean = rows.mean(axis=0)
        ridge = 0.02 + rows.shape[1] / len(rows)
        spread = (rows - mean).T @ (rows - mean) / len(rows) + ridge * np.eye(len(mean))
        score += sign * np.einsum("ij,ji->i", test - mean, linalg.solve(spread, (test - mean).T, assume_a="pos"))
    return score


def _trees(train: Floats, swapped: Floats, test: Floats) -> Floats:
    """Score the test rows by extremely randomised trees (Geurts, Ernst and Wehenkel, 2006). Higher means unswapped."""
    from sklearn.ensemble import ExtraTreesClassifier

    model = ExtraTreesClassifier(60, min_samples_leaf=3, random_state=0)
    return model.fit(np.vstack([train, swapped]), np.repeat([1, 0], len(train))).predict_proba(test)[:, 1]


def classifier(X: Floats, copy: Floats, groups: Ints, rng: np.random.Generator) -> dict[str, float]:
    """Test whether a classifier can tell a patient's row from the same row with half the features swapped.

    It is a paired form of the classifier two-sample test (Lopez-Paz and Oquab, 2017).

    Both rows of a patient stay in one fold. On held-out patients exact knockoffs make the right
    order a coin toss, so each fold gives a sign test; two folds and two classifiers are joined by Bonferroni.
    """
    features = _part(groups.max() + 1, _FEATURES_FOR_CLASSIFIER, rng)
    columns: Bools = np.isin(groups, features)
    rows = rng.permutation(len(X))[:_ROWS_FOR_CLASSIFIER]
    original = X[rows][:, columns]
    twin = copy[rows][:, columns]
    both = np.vstack([original, twin])
    spread = both.std(axis=0)
    original, twin = ((part - both.mean(axis=0)) / np.where(spread > 0, spread, 1.0) for part in (original, twin))
    swap = np.isin(groups[columns], rng.permutation(features)[: (len(features) + 1) // 2])
    real = np.hstack([original, twin])
    fake = np.hstack([np.where(swap, twin, original), np.where(swap, original, twin)])

    half = np.arange(len(rows)) % 2 == 0
    p_values = []
    accuracy = []
    for judge in (_quadratic, _trees):
        right = wrong = 0
        for train in (half, ~half):
            scores = judge(real[train], fake[train], np.vstack([real[~train], fake[~train]])).reshape(2, -1)
            wins = int(np.sum(scores[0] > scores[1]))
            losses = int(np.sum(scores[0] < scores[1]))
            p_values.append(scipy.stats.binom.sf(wins - 1, wins + losses, 0.5))
            right = right + wins
            wrong = wrong + losses
        accuracy.append(0.5 + (right - wrong) / (2 * len(rows)))
    return {"p_value": float(min(1.0, len(p_values) * min(p_values))), "accuracy": max(accuracy)}


def measure(
    covariates: Covariates, copy: Floats, rng: np.random.Generator, classify: bool, sees_types: bool = False
) -> dict[str, Any]:
    """Run the diagnostics on one copy, and flag what is both significant and large enough to matter."""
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


def _for_twins(recipe: KnockoffRecipe, summaries: bool) -> str:
    """Advise on features that are too like their copies."""
    if summaries:
        return "Modules that are so alike are better joined."
    advice = "Near twins can be tested together, through groups or a recipe's 'cluster'"
    if recipe.cluster is not None:
        advice = "A lower 'cluster' would test more near twins together"
    if not any(isinstance(part, Adaptive) for part in parts(recipe)):
        advice += "; if most features are affected, try the default recipe"
    return f"{advice}."


def _for_shapes(recipe: KnockoffRecipe, skew: bool) -> str:
    """Name any samplers that would keep the columns' distributions better than the one in use."""
    if "types" in recipe.sampler.supports:
        return ""
    if skew and not getattr(recipe.sampler, "copula", False):
        return " The sampler 'gaussian' with copula = true keeps the shape of skewed columns; 'sequential', of all."
    return " The sampler 'sequential' keeps each column's type."


def warnings(
    found: Mapping[str, Any], features: Sequence[Any], recipe: KnockoffRecipe, summaries: bool, simulated: bool = False
) -> list[Note]:
    """Word a warning for each finding that `measure` flagged.

    `summaries` says whether the features are modules', and `simulated` whether the FDR is being measured already.
    """
    said = []
    close = [name for name, r in zip(features, found["copy_correlation"], strict=True) if r > TOO_CLOSE]
    if close:
        said.append(
            warning(
                "power",
                f"{counted(len(close), 'feature')} can hardly be found, being correlated above {TOO_CLOSE} with "
                f"the copies: {listing(close, 5)}. This costs power, not validity. {_for_twins(recipe, summaries)}",
                columns=close,
            )
        )
    doubt = "so the error bound may not hold."
    if not simulated:
        doubt += " Run koxkit calibrate to see how much that matters here."
    moments = found["second_moments"]
    if moments["flagged"]:
        said.append(
            warning(
                "covariate-model",
                "the copies do not reproduce the correlations between features (typical gap to the nearest "
                f"neighbour {moments['mismatch']:.2f}, p = {moments['p_value']:.3f}), {doubt}",
            )
        )
    if unlike := [features[k] for k in found["marginals"]["features"]]:
        said.append(
            warning(
                "covariate-model",
                f"the copies of {counted(len(unlike), 'feature')} have another distribution than the feature "
                f"itself ({listing(unlike, 5)}), {doubt}{_for_shapes(recipe, skew=True)}",
                columns=unlike,
            )
        )
    test = found.get("classifier")
    if test and test["flagged"]:
        said.append(
            warning(
                "covariate-model",
                f"a classifier tells features from their copies in {test['accuracy']:.0%} of patients "
                f"(p = {test['p_value']:.2g}), {doubt}{_for_shapes(recipe, skew=False)}",
            )
        )
    return said
