"""The model of the selected features and the adjusted covariates, on the completed tables that all its uses share."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from koxkit.covariates.completion import TO_POOL, CompletedTables, HowMany, completed_tables
from koxkit.covariates.leverage import flat_beyond_bulk
from koxkit.data.arrays import Floats
from koxkit.data.cohort import Cohort, columns_by_label, complete_rows, decoded, needs_imputing
from koxkit.inference.regression.fitter import EVENTS_PER_COLUMN, Estimate, Fitter, pooled
from koxkit.inference.regression.terms import ModelTerms, Values
from koxkit.notes import Note

MOST_COLUMNS = 500  # of an unpenalised fit


def labels_of(cohort: Cohort, features: Iterable[int]) -> dict[Any, int]:
    """Give the user's columns in some features, in the features' order, each with its feature's number."""
    ranks = {feature: rank for rank, feature in enumerate(map(int, features))}
    groups = cohort.covariates.groups
    columns = sorted(
        np.flatnonzero(np.isin(groups, list(ranks))).tolist(), key=lambda column: ranks[int(groups[column])]
    )
    return {cohort.terms[column].label: int(groups[column]) for column in columns}


class Refit:
    """Some terms on a cohort. Nothing is imputed or fitted until it is asked for.

    Parameters
    ----------
    features
        The numbers of those in the model, the strongest first.
    as_given
        Whether outliers are to stay as they are. Otherwise they count as the edge of the other values.
    """

    def __init__(
        self,
        cohort: Cohort,
        features: Iterable[int],
        terms: ModelTerms,
        fitter: Fitter,
        rng: np.random.Generator,
        how_many: HowMany = TO_POOL,
        as_given: bool = False,
    ) -> None:
        self.notes: list[Note] = []
        if not as_given:
            cohort, self.notes = flat_beyond_bulk(cohort)
        self.cohort = cohort
        self.features = labels_of(cohort, features)
        self.terms = terms
        self.fitter = fitter
        self.columns = columns_by_label(cohort)
        self._rng = rng
        self._how_many = how_many
        self._imputed: dict[Any, list[Floats]] = {}

    @cached_property
    def tables(self) -> CompletedTables:
        """The imputations, in whose model of the outcome the features stay at full size."""
        estimated = np.array([column for label in self.features for column in self.columns[label]], dtype=np.int64)
        return completed_tables(self.cohort, self._how_many, self._rng, estimated=estimated)

    def _has_gaps(self, label: Any) -> bool:
        return needs_imputing(self.cohort) and not complete_rows(self.cohort, np.array(self.columns[label])).all()

    def values(self, labels: Collection[Any]) -> list[Values]:
        """Give some variables' values in each imputation, or just once if they are complete."""
        complete = {label: decoded(self.cohort, self.columns[label]) for label in labels}
        incomplete = list(filter(self._has_gaps, labels))
        if not incomplete:
            return [complete]
        # Those of the whole model are kept at once, as each table is filled anew whenever it is asked for.
        if new := set(filter(self._has_gaps, [*incomplete, *self.terms.labels])) - self._imputed.keys():
            for table in self.tables:
                for label in new:
                    self._imputed.setdefault(label, []).append(decoded(table, self.columns[label]))
        imputations = range(len(self.tables))
        return [complete | {label: self._imputed[label][number] for label in incomplete} for number in imputations]

    def designs(self, terms: ModelTerms, fitter: Fitter) -> Iterable[Floats]:
        """Give the columns of some terms in each imputation, on the rows that a fitter takes."""
        return (terms.columns(values, fitter.stack(terms.cuts)) for values in self.values(terms.labels))

    def estimate(self, terms: ModelTerms, fitter: Fitter | None = None) -> Estimate:
        """Fit some terms without a penalty, and pool the imputations."""
        fitter = fitter or self.fitter
        return pooled([fitter.estimate(X, terms.cuts) for X in self.designs(terms, fitter)])

    @cached_property
    def multivariable(self) -> Estimate | None:
        """The fit of all the terms, or None if there are none, or too many for the events."""
        if not 0 < self.terms.width <= min(MOST_COLUMNS, self.cohort.outcome.n_events / EVENTS_PER_COLUMN):
            return None
        return self.estimate(self.terms)
