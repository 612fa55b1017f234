"""What the conditional tests of many outcomes share: the imputations, the scales and the model of the covariates.

Each outcome has some of the rows. Its Gram matrix is the whole table's, less that of the rows that it lacks.

The outcomes enter one imputation together, as every column is regressed on their residuals. That is White and
Royston's (2009) approximation. Without them, a signal's neighbours would stand in for its missing values.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from koxkit.covariates.columns import ADJUSTED, Columns, columns_of, standardised_in
from koxkit.covariates.completion import TO_AVERAGE, CompletedTables
from koxkit.covariates.covariate_model import CovariateModel, is_tall, standardised_beyond
from koxkit.covariates.hidden_groups import hidden_groups
from koxkit.covariates.imputation import LARGE, filled, imputations, is_large_and_nearly_complete
from koxkit.covariates.moments import cross_products
from koxkit.covariates.splines import span_of, with_splines
from koxkit.data.arrays import Floats, Ints, in_parts
from koxkit.data.cohort import Cohort, needs_imputing
from koxkit.runtime.setting import for_each

_ROWS_PER_OUTCOME = 20  # that enters the imputation. With more outcomes, those with the largest scores do.
# This moves the level and the time. Features may relate otherwise among an outcome's patients than among the rest. The
# bias of a shared imputation then grows as the share of the rows that it lacks, times that which a column misses.
_MOST_BORROWED = 0.01
_TINY = 1e-30


def _strongest(cohort: Cohort, residuals: Floats) -> Floats:
    """Keep as many of the (patients, outcomes) residuals as the rows allow: those that some column follows most."""
    most = len(residuals) // _ROWS_PER_OUTCOME
    if residuals.shape[1] <= most:
        return residuals
    values = cohort.covariates.values
    scores = np.max(np.abs(residuals.T @ values) / values.std(axis=0), axis=1) / np.linalg.norm(residuals, axis=0)
    return residuals[:, np.sort(np.argsort(-scores, kind="stable")[:most])]


class Groundwork:
    """The work on a table's covariates that any outcome's tests can start from.

    A small table with missing values has none, as each outcome can afford imputations of its own.

    Parameters
    ----------
    residuals, design
        (patients, any): each outcome's residuals without covariates, and its entry times and strata. They are zero
        in the rows that it lacks.

    Attributes
    ----------
    cohort
        With the imputed values in its empty cells, if one imputation serves.
    imputations
        Those of a table that needs several.
    """

    def __init__(self, cohort: Cohort, residuals: Floats, design: Floats, rng: np.random.Generator) -> None:
        self.cohort = cohort
        self.imputations: list[Floats] = []
        self.is_filled = needs_imputing(cohort) and is_large_and_nearly_complete(cohort)
        self.has_hidden_groups = True
        self._most_missing = 0.0  # of any column, if the imputations are shared
        self._columns: Columns | None = None
        if self.is_filled or (needs_imputing(cohort) and cohort.covariates.values.size >= LARGE):
            assert cohort.gaps is not None
            self._most_missing = float(cohort.gaps.mean(axis=0).max())
            count = 1 if self.is_filled else TO_AVERAGE.count(cohort)
            auxiliary = np.hstack([design, _strongest(cohort, residuals)])
            self.imputations = imputations(cohort, count, rng, blind=True, auxiliary=auxiliary)
        if self.is_filled:
            self.cohort = filled(cohort, self.imputations.pop())
        if self.is_filled or not needs_imputing(cohort):
            self._model(design)

    def _model(self, design: Floats) -> None:
        covariates = self.cohort.covariates
        conditioned = replace(self.cohort, covariates=replace(covariates, given=np.hstack([covariates.given, design])))
        every = np.arange(len(design))
        columns = columns_of(with_splines(conditioned), every)
        self.has_hidden_groups = hidden_groups(columns.tested, columns.span) is not None
        if is_tall(*covariates.values.shape):
            self._columns = columns._replace(products=cross_products(columns.tested.T))
        else:
            rest, varying, _ = standardised_beyond(columns.tested, columns.span)
            is_whole = len(varying) == len(columns.tested)
            self._columns = columns._replace(structure=CovariateModel(rest.T).structure if is_whole else None)

    def serves(self, rows: Ints) -> bool:
        """Tell whether an outcome has enough of the rows for any shared imputations to be right for it."""
        return (1 - len(rows) / len(self.cohort.outcome)) * self._most_missing <= _MOST_BORROWED

    def columns(self, cohort: Cohort, rows: Ints, order: Ints) -> Columns | None:
        """Give the columns of a cohort that has some of the rows, as `columns_of` would but on the shared scales."""
        whole = self._columns
        if whole is None:
            return None
        count = int(np.sum(whole.features != ADJUSTED))
        values = np.empty((count + cohort.adjust.shape[1], len(rows)), dtype=np.float32)
        means, spreads = np.empty((2, count))

        def standardise(part: slice) -> None:
            block = whole.values[part].take(rows[order], axis=1, out=values[part], mode="clip")
            means[part] = block.mean(axis=1, dtype=float)
            block -= means[part, None].astype(np.float32)
            spreads[part] = np.sqrt(np.mean(block * block, axis=1).clip(_TINY))
            block /= spreads[part, None].astype(np.float32)

        for_each(standardise, in_parts(count, len(rows)))
        values[count:] = standardised_in(order, cohort.adjust.T)
        tested = slice(len(whole.tested))
        products = None
        lacking = np.setdiff1d(np.arange(whole.values.shape[1]), rows)
        if whole.products is not None and len(lacking) < len(rows):
            products = whole.products - cross_products(whole.tested.take(lacking, axis=1).T)
            products -= len(rows) * np.outer(means[tested], means[tested])
            products /= np.outer(spreads[tested], spreads[tested])
        features = np.r_[whole.features[:count], np.full(cohort.adjust.shape[1], ADJUSTED)]
        span = span_of(cohort.covariates.given)[order]
        return Columns(values, features, values[tested], span, whole.skewed, products, whole.structure)

    def for_rows(self, cohort: Cohort, rows: Ints) -> "Cohort":
        """Tie a cohort that has some of the rows to this work."""
        own = {field.name: getattr(cohort, field.name) for field in fields(cohort)}
        return _Part(**own, share=Share(self, rows, cohort.covariates.values))


@dataclass(frozen=True, eq=False)
class Share:
    """Which rows of some groundwork a cohort has, and the values that it had then."""

    groundwork: Groundwork
    rows: Ints
    values: Floats

    def tables(self, cohort: Cohort) -> CompletedTables | None:
        """Give the cohort's part of the shared imputations, if there are any."""
        work = self.groundwork
        if work.is_filled:
            return CompletedTables(cohort, [])
        if not work.imputations or work.cohort.gaps is None or cohort.gaps is None:
            return None
        is_own = np.isin(np.nonzero(work.cohort.gaps.T)[1], self.rows)
        return CompletedTables(cohort, [imputation[is_own] for imputation in work.imputations])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Part(Cohort):
    share: Share


def share_of(cohort: Cohort) -> Share | None:
    """Give a cohort's share of some groundwork, unless it has none or its features have since been replaced."""
    if isinstance(cohort, _Part) and cohort.covariates.values is cohort.share.values:
        return cohort.share
    return None


def columns_for(cohort: Cohort, order: Ints, uneven: Ints | None) -> Columns:
    """Standardise a cohort's columns as `columns_of` does, from its groundwork if it has any."""
    share = share_of(cohort)
    return (share and share.groundwork.columns(cohort, share.rows, order)) or columns_of(cohort, order, uneven)
