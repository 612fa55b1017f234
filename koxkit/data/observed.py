"""The user's variables, put together again from a cohort's columns."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Cohort, columns_by_label, complete_rows, decoded, matrix_of


class Variable(NamedTuple):
    """One of the user's columns, with the cohort's columns that encode it."""

    label: Any
    matrix: Floats  # (patients, those columns)
    seen: Bools
    levels: tuple[str, ...]  # none for a number
    values: Floats  # the numbers, or positions among the levels

    def take(self, rows: Ints) -> "Variable":
        return self._replace(matrix=self.matrix[rows], seen=self.seen[rows], values=self.values[rows])


def variables_of(cohort: Cohort, labels: Iterable[Any]) -> Iterator[Variable]:
    """Put together some of the user's columns, one at a time."""
    places = columns_by_label(cohort)
    for label in labels:
        columns = places[label]
        first = cohort.terms[columns[0]]
        seen = complete_rows(cohort, np.array(columns))
        yield Variable(first.label, matrix_of(cohort, columns), seen, first.levels, decoded(cohort, columns))


def adjusted_labels(cohort: Cohort) -> list[Any]:
    return list(dict.fromkeys(term.label for term in cohort.terms[len(cohort.columns) :]))


def rounded(value: float, digits: int = 4) -> float:
    """Round to significant digits: by default those that a table shows, which are not quite any patient's own."""
    return float(f"{value:.{digits}g}")
