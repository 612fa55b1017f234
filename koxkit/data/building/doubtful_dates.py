"""Patterns in a biobank's dates which show that they do not mean what a first occurrence means."""

import numpy as np
import pandas as pd

from koxkit.data.arrays import Floats
from koxkit.data.reading.joins import NOT_JOINED
from koxkit.data.reading.table import Table
from koxkit.errors import DataError, counted, option
from koxkit.notes import warning

_FEWEST_TO_DOUBT = 20  # patients
_PLACEHOLDER_SHARE = 0.1  # of the patients, who would hardly all get a disease on one day
_NEARLY_ALL = 0.9
_FEWEST_TO_THIN_OUT = 100  # cases, of which some would come within
_LAST_PART = 0.25  # this last share of the follow-up
_ONLY_CASES = "It must be blank for those who did not have it, or they count as cases."


def _is_a_pile(count: int, among: int) -> bool:
    return count >= max(_PLACEHOLDER_SHARE * among, _FEWEST_TO_DOUBT)


def doubt_registry(table: Table, recorded: list[pd.Series]) -> None:
    """Refuse a join that kept only those with some date, as with a registry's extract. Warn if it may have."""
    if not table.joined or len(table) < _FEWEST_TO_DOUBT or not pd.concat(recorded, axis=1).notna().any(axis=1).all():
        return
    problem = "every patient has the date of some disease or of death"
    remedy = "Those with no record must be there too, with blank dates, or the analysis is of the ill alone."
    if lost := dict(table.left_out).get(NOT_JOINED):
        raise DataError(f"Once {counted(lost, 'patient')} {NOT_JOINED} are left out, {problem}. {remedy}")
    table.notes.append(warning("outcome", f"{problem}. {remedy}"))


def doubt_placeholder(label: object, earlier: Floats, table: Table) -> None:
    """Warn if many of a disease's dates that are `earlier` than baseline are one and the same."""
    piled = int(np.unique(earlier, return_counts=True)[1].max(initial=0))
    if _is_a_pile(piled, len(table)):
        statement = (
            f"{piled:,} patients have one and the same date before baseline in '{label}', and were left out as "
            f"prevalent cases. If it means 'never', declare it with {option('missing_values')}."
        )
        table.notes.append(warning("outcome", statement, [label]))


def doubt_censoring_dates(label: object, onset: Floats, closing: Floats, death: Floats, table: Table) -> None:
    """Refuse a column that holds the end of follow-up for those without the event, or warn if it may.

    The times are from baseline. `death` is NaN for the living, and for all if the column is that of deaths.
    """
    at_close = (onset == closing) & (onset != death)
    if _is_a_pile(int(at_close.sum()), len(table)) and not np.any(np.isnan(onset) & (closing > 0)):
        rows = table.counted_rows(at_close)
        raise DataError(f"Column '{label}' is never blank, and holds the closing date in {rows}. {_ONLY_CASES}")
    at_risk = (death <= closing) & ~(onset < death)
    if (at_death := int(np.sum(onset == death))) >= max(_NEARLY_ALL * at_risk.sum(), _FEWEST_TO_DOUBT):
        statement = f"'{label}' is the date of death for {at_death:,} of the {at_risk.sum():,} who died. {_ONLY_CASES}"
        table.notes.append(warning("outcome", statement, [label]))


def doubt_closing(label: object, onset: Floats, closing: Floats, table: Table) -> None:
    """Warn if a common disease's records stop long before the closing date. The times are from baseline."""
    is_case = (onset > 0) & (onset <= closing)
    if is_case.sum() >= _FEWEST_TO_THIN_OUT and np.max(onset[is_case] / closing[is_case]) < 1 - _LAST_PART:
        statement = (
            f"none of the {is_case.sum():,} cases of '{label}' is in the last {_LAST_PART:.0%} of its follow-up. If "
            f"its records end sooner, give that date in {option('closing')}, or every risk is understated."
        )
        table.notes.append(warning("outcome", statement, [label]))
