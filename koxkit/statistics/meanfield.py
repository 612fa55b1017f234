"""A mean-field fit of a spike-and-slab Cox model in which at most one version of each feature has an effect.

Around the present fit the log-likelihood is taken as quadratic, with a given curvature for each
patient. A version with score U and information I, under a N(0, v) effect, then has the Bayes factor
``exp(U**2 / (2 J)) / sqrt(v J)`` and the posterior mean ``U / J``, where ``J = I + 1 / v``. The update of one
column is that of a single effect in SuSiE (Wang, Sarkar, Carbonetto and Stephens, 2020).
"""

import math

import numpy as np

from koxkit.cox.jit import kernel
from koxkit.data.arrays import Floats, Ints

_RIDGE = 1e-3  # of a column's information, for groups that are collinear


@kernel()
def sweep(
    Z: Floats,
    order: Ints,
    log_prior: float,
    variance: float,
    step: float,
    curvature: Floats,
    residuals: Floats,
    coef: Floats,
    log_odds: Floats,
) -> None:
    """Visit the features of one column, in `order`, and move each a share `step` of the way to its posterior means.

    `Z` is (versions, columns, patients). `coef` and `log_odds` (each version's posterior odds against no effect)
    are (versions, columns). `residuals` are observed less expected events. Those three are updated in place.
    """
    versions, _, n = Z.shape
    total = curvature.sum()
    own, target = np.empty(n), np.empty(n)
    centre, mean = np.empty(versions), np.empty(versions)
    for j in order:
        # Give the column's own fit back to the residuals.
        for i in range(n):
            own[i] = 0.0
        for v in range(versions):
            z, b = Z[v, j], coef[v, j]
            for i in range(n):
                own[i] += b * z[i]
        level = 0.0
        for i in range(n):
            level += curvature[i] * own[i]
        level /= total
        for i in range(n):
            target[i] = residuals[i] + curvature[i] * (own[i] - level)

        top = 0.0
        for v in range(versions):
            z = Z[v, j]
            score = first = second = 0.0
            for i in range(n):
                score += z[i] * target[i]
                first += z[i] * curvature[i]
                second += z[i] * z[i] * curvature[i]
            centre[v] = first / total
            precision = max(second - first * centre[v], 0.0) + 1 / variance
            mean[v] = score / precision
            log_odds[v, j] = log_prior + (score * mean[v] - math.log(variance * precision)) / 2
            top = max(top, log_odds[v, j])
        if step == 0:
            continue

        mass = math.exp(-top)
        for v in range(versions):
            mass += math.exp(log_odds[v, j] - top)
        for v in range(versions):
            change = step * (math.exp(log_odds[v, j] - top) / mass * mean[v] - coef[v, j])
            coef[v, j] += change
            z, middle = Z[v, j], centre[v]
            for i in range(n):
                residuals[i] -= change * curvature[i] * (z[i] - middle)


def update_group(
    Z: Floats,
    columns: Ints,
    log_prior: float,
    variance: float,
    step: float,
    curvature: Floats,
    residuals: Floats,
    coef: Floats,
    log_odds: Floats,
) -> None:
    """The same for one feature of several columns, each of which is given the feature's log odds.

    Its effect is as likely to lie in one column as to be spread over all, under Zellner's g-prior. Either way
    its expected size is that of a single column's, so many levels buy no more chances and cost few.
    """
    size, total = len(columns), curvature.sum()
    centred = Z[:, columns]
    centred -= (centred @ curvature)[:, :, None] / total
    flat = centred.reshape(-1, len(curvature))
    score = centred @ (residuals + curvature * (coef[:, columns].ravel() @ flat))
    information = (centred * curvature) @ centred.swapaxes(1, 2)

    precision = np.diagonal(information, axis1=1, axis2=2) + 1 / variance
    alone = score / precision
    log_alone = (score * alone - np.log(variance * precision)) / 2 - np.log(size)
    g = variance * total / size
    regular = information + _RIDGE * total * np.eye(size)
    spread = g / (1 + g) * np.linalg.solve(regular, score[:, :, None])[:, :, 0]
    log_spread = (np.sum(score * spread, axis=1) - size * np.log1p(g)) / 2

    # (versions, size + 1): each column alone, and then all together.
    ways = log_prior + np.log(0.5) + np.column_stack([log_alone, log_spread])
    by_version = np.logaddexp.reduce(ways, axis=1)
    log_odds[:, columns] = by_version[:, None]
    chance = np.exp(ways - np.logaddexp.reduce(by_version, initial=0.0))
    change = step * (chance[:, :-1] * alone + chance[:, -1:] * spread - coef[:, columns])
    coef[:, columns] += change
    residuals -= curvature * (change.ravel() @ flat)
