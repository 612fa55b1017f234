"""The sparse model of `sparse-bayes`: its prior, its steps, and the shapes that the other features show."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND
from koxkit.covariates.columns import ADJUSTED
from koxkit.covariates.curved_terms import COLUMN, FIRST_CURVE, FURTHER_CURVE, PRODUCT
from koxkit.data.arrays import Floats, Ints, Reals, among
from koxkit.methods.conditional.guides.advice import SURE
from koxkit.methods.conditional.guides.propagation import Prior
from koxkit.methods.conditional.table import Table
from koxkit.survival.fitting.loss import Loss, predictor_unit

# These move only the power. They were chosen on planted signals; see docs/rivals.md.
_SLAB = 30.0  # the variance of an effect, times the events
_HALVINGS = 6
_FALSE_EXAMPLES = 0.1  # how many features seem by chance to have an effect that changes with time, each taken alone
_STILL_CHANGING = 3.0  # standard deviations of such a feature's score, given the others

_TINY = 1e-30
_SHAPE_OF_KIND = {COLUMN: TREND, FIRST_CURVE: CURVE, FURTHER_CURVE: CURVE, PRODUCT: INTERACTION}


def _unit(residuals: Floats) -> Floats:
    return residuals / max(float(np.linalg.norm(residuals)), _TINY)


def prior_of(table: Table, places: Ints, inflation: float) -> Prior:
    """Give the prior of some terms. A curve or product has an effect as often as it passes its penalty by chance."""
    free = (table.terms.owners(places)[0] == ADJUSTED) & (table.terms.kinds(places) == COLUMN)
    shares = 2 * special.ndtr(-table.terms.penalties(places))
    slab = _SLAB * inflation / table.loss.information
    return Prior(free, shares, slab, len(table.columns.tested), predictor_unit(table.loss))


def towards(loss: Loss, values: Reals, start: Floats, step: Floats, worst: float) -> Floats:
    """Take a step, halving it while the loss passes `worst`: rare columns make it overshoot."""
    for _ in range(_HALVINGS):
        if loss.evaluate((start + step) @ values)[0] <= worst:
            return start + step
        step = step / 2
    return start


def sure_shapes(
    table: Table, places: Ints, chances: Floats, cavities: tuple[Floats, Floats], slab: float
) -> dict[int, str]:
    """Give each feature that probably has an effect the shape of its strongest term.

    `cavities` are the terms' scores and informations, with the others integrated out.
    """
    sure = np.flatnonzero(chances > SURE)
    scores, informations = cavities
    strongest_last = places[sure[np.argsort(scores[sure] ** 2 / informations[sure].clip(SURE / slab))]]
    pairs = zip(table.terms.kinds(strongest_last).tolist(), table.terms.owners(strongest_last).T.tolist(), strict=True)
    shapes: dict[int, str] = {owner: _SHAPE_OF_KIND[kind] for kind, owners in pairs for owner in owners}
    shapes.pop(ADJUSTED, None)
    return shapes


def examples_beside(features: Ints, shapes: dict[int, str], changing: float) -> tuple[int, dict[str, float]]:
    """Count the other features that are among the `sure_shapes`: in all, and by shape with so many `changing`."""
    withheld = set(features.tolist())
    others = [shape for other, shape in shapes.items() if other not in withheld]
    counts: dict[str, float] = {shape: others.count(shape) for shape in (TREND, CURVE, INTERACTION)}
    return len(others), counts | {TIME: changing}


class Changing:
    """The columns that, each alone, plainly have an effect that changes with time, and more so than a trend."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._columns: Ints = np.empty(0, dtype=np.int64)
        if (against_time := table.loss.against_time) is not None:
            timed = against_time.residuals(np.zeros(len(table.order)))
            residuals = np.array([_unit(table.null_residuals), _unit(timed)], dtype=np.float32)
            trend, change = np.abs(table.columns.tested @ residuals.T).T
            bar = -special.ndtri(_FALSE_EXAMPLES / len(change) / 2)
            self._columns = np.flatnonzero(change > np.maximum(trend, bar))

    def counter(self, risk: Floats) -> Callable[[Ints], float]:
        """Give a function that counts those still changing at some risks, beside the features that it is given.

        Each brings its correlated neighbours along, so the count is the root of their number.
        """
        table = self._table
        still = self._columns
        if len(still):
            assert table.loss.against_time is not None
            scores = table.columns.tested[still] @ _unit(table.loss.against_time.residuals(risk))
            still = still[np.abs(scores) > _STILL_CHANGING]
        owners = np.unique(table.columns.features[still])
        return lambda features: math.sqrt(np.count_nonzero(~among(owners, features)))
