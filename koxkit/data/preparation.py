"""The two stages together: from what a user passes to a cohort."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools
from koxkit.data.building.building import build, covariates_alone
from koxkit.data.building.choice import with_whole_names
from koxkit.data.building.conventions import is_named_in_reverse, meanings
from koxkit.data.building.followup import read_outcome
from koxkit.data.building.outcome_columns import outcome_columns
from koxkit.data.building.rows import Followed, followed_rows
from koxkit.data.cohort import Cohort, Covariates
from koxkit.data.options import ROLES, checked
from koxkit.data.outcome import INTERVAL_FIELDS, Outcome, weights_of
from koxkit.data.reading.cells import finite_numbers, levels
from koxkit.data.reading.gathering import Gathered, gather, identify, open_table
from koxkit.data.reading.memory import from_memory, indexed_like
from koxkit.data.reading.table import Fates, Table
from koxkit.data.source import STREAMING, Uses
from koxkit.errors import DataError, listing

_CODING = "0 if censored, 1 for the event, and 2 or more for a competing one"


def _holds_intervals(y: Any) -> bool:
    return getattr(getattr(y, "dtype", None), "names", None) == INTERVAL_FIELDS


def _with_intervals(source: Table, y: np.ndarray, options: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """Give the table and the options, with the IDs and the entry times that `y` holds."""
    if len(y) != len(source):
        raise DataError(f"There are {len(source):,} rows of features but {len(y):,} values of y.")
    if options.keys() & {"id", "entry"}:
        raise DataError("y already holds the IDs and the entry times. Leave out id= and entry=.")
    return source.with_columns({"id": y["id"]}), {**options, "id": "id", "entry": y["entry"]}


def prepare(
    X: Any,
    y: Any = None,
    options: Mapping[str, Any] | None = None,
    fates: Fates | None = None,
    uses: Uses | None = None,
) -> Cohort:
    """Read a cohort, noting all that is guessed, left out or imputed. The inputs are not changed.

    `fates` is filled in with how each column is read and why, as far as the reading gets. `uses` says whether the
    columns of a `Source` may stay where they are. By default none may.
    """
    return build(*_gathered(X, y, checked(options or {}) | {STREAMING: uses}, fates))


def rows_with_outcome(X: Any, y: Any, options: Mapping[str, Any]) -> Followed:
    """Give a table and its outcome, with no feature read."""
    return followed_rows(*_gathered(X, y, checked(options), None))


def _gathered(
    X: Any, y: Any, options: dict[str, Any], fates: Fates | None
) -> tuple[Table, Gathered, Any, dict[str, Any]]:
    given_apart = [options.get(role) for role in (*ROLES, "strata", "cluster_by", "treatment")]
    source = indexed_like(open_table(X, options), y, *given_apart)
    if fates is not None:
        source = replace(source, fates=fates)
    if _holds_intervals(y):
        source, options = _with_intervals(source, y, options)
        y = y[["event", "time"]]
    gathered = gather(source, with_whole_names(options, source))
    return source, gathered, y, with_whole_names(options, gathered.table)


def read_features(X: Any, exclude: Sequence[str], reader: Any = None) -> Covariates:
    """Read the covariates of a table whose outcome is of no interest."""
    table = open_table(X, checked({"reader": reader}))
    ids = identify(table, {})
    return covariates_alone(table, {*ids, *(table.find(name, "exclude") for name in exclude)})


def whole_outcome(
    y: Any, rows: int, index: pd.Index | None, extras: Mapping[str, Any], has_causes: bool = False
) -> tuple[Outcome, Bools]:
    """Give the outcome of so many rows, and which have some weight. `extras` are its weights, strata and entry.

    If it `has_causes`, the status is 0, 1, or more for a competing event.
    """
    given = {role: values for role, values in extras.items() if values is not None}
    if _holds_intervals(y):
        given = {"entry": y["entry"], "cluster_by": y["id"]} | given
        y = y[["event", "time"]]
    table = indexed_like(Table(pd.DataFrame(), np.arange(rows), index=index), y, *given.values())
    roles, _ = outcome_columns(table, table, y, given)
    roles = _with_status_codes(roles, table, has_causes)
    outcome, whole, _, _ = read_outcome(table, roles, {})
    counting = weights_of(outcome) != 0
    if not whole[counting].all():
        row = table.where((counting & ~whole).argmax())
        raise DataError(f"In {row} the outcome or the weight is missing, or there is no time at risk. Remove that row.")
    if not outcome.event[counting].any():
        raise DataError("No row with the event has a weight above zero.")
    return outcome, counting


def refuse_unless_numbers(X: Any) -> None:
    """Name the first cell that is not a finite number, if there is one."""
    table = from_memory(X)
    for label, column in table.frame.items():
        missing = np.isnan(finite_numbers(column, table))
        if missing.any():
            raise DataError(
                f"Column '{label}', {table.where(missing.argmax())}: the value is missing. Impute it first."
            ) from None


def _with_status_codes(roles: dict[str, Any], table: Table, has_causes: bool) -> dict[str, Any]:
    """Read the status in an estimator's `y` by fixed codes, as no option can say what they mean."""
    column = roles["event"]
    if roles["event_value"]:  # the array is scikit-survival's
        return roles
    texts = levels(column, table)[1]
    if is_named_in_reverse(column.name) and meanings(texts, reversed_name=True) is None:
        coding = _CODING if has_causes else "1 for the event, and 0 if censored"
        raise DataError(
            f"The status '{column.name}' is named as if 1 or true meant censored, and holds {listing(sorted(texts))}. "
            f"Give y a column 'event' in its place: {coding}."
        )
    if not has_causes or column.dtype == bool:
        return roles
    status = finite_numbers(column, table)
    unknown = (status < 0) | (status % 1 > 0)
    if unknown.any():
        raise table.fault(column, unknown, "is no status", f"Use {_CODING}.")
    competing = np.unique(status[status > 1]).tolist()
    if competing and not (status == 0).any():
        warnings.warn(
            f"No status in '{column.name}' is 0, so nobody counts as censored. If some were, recode it: {_CODING}.",
            stacklevel=2,
        )
    return roles | {"event_value": [1], "competing": competing}
