"""The user's variables, put together again from a cohort's columns."""

from typing import Any, NamedTuple

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Cohort, complete_rows


class Variable(NamedTuple):
    label: Any
    columns: Ints  # among the features' columns and then the adjusted ones
    matrix: Floats  # (patients, those columns)
    seen: Bools
    levels: tuple[str, ...]  # none for a number
    values: Floats  # the numbers, or positions among the levels

    def take(self, rows: Ints) -> "Variable":
        return self._replace(matrix=self.matrix[rows], seen=self.seen[rows], values=self.values[rows])


def columns_by_label(cohort: Cohort) -> dict[Any, list[int]]:
    found: dict[Any, list[int]] = {}
    for column, term in enumerate(cohort.terms):
        found.setdefault(term.label, []).append(column)
    return found


def variable_at(cohort: Cohort, columns: list[int]) -> Variable:
    count = len(cohort.columns)
    terms = [cohort.terms[j] for j in columns]
    numbers = np.array(columns)
    if columns[0] < count:
        matrix = cohort.covariates.values[:, numbers]
    else:
        matrix = cohort.adjust[:, numbers - count]
    first = terms[0]
    values = matrix[:, 0]
    if first.levels:
        positions = [first.levels.index(str(term.level)) for term in terms]
        values = np.where(matrix.any(axis=1), matrix @ positions, first.levels.index(str(first.reference)))
    return Variable(first.label, numbers, matrix, complete_rows(cohort, numbers), first.levels, values)


def rounded(value: float) -> float:
    """To the digits that a table shows, so that it is not quite any patient's own."""
    return float(f"{value:.4g}")
