"""Adds to a cohort the features that stream, once a pass over them has shown which can be used."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools, Floats, Ints, Reals
from koxkit.data.building.blank_flags import flags_note, is_one_or_blank
from koxkit.data.building.choice import Choice
from koxkit.data.building.missing_values import MOSTLY, has_one_value, refuse_missing, with_usual_values
from koxkit.data.building.variables import Variable, is_varying, note_constants
from koxkit.data.cohort import Cohort, Term
from koxkit.data.outcome import Outcome, has_intervals
from koxkit.data.reading.cells import blanked, finite_numbers
from koxkit.data.reading.table import Table
from koxkit.data.source import SourcePart, Stream, StreamedMatrix, Survey, Surveyor
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import Note, action, fact
from koxkit.runtime.collecting import collecting


def refuse_unless_streamable(source: Table, outcome: Outcome, options: Mapping[str, Any]) -> None:
    """Refuse a design whose features cannot stream. `source` is the first table."""
    instead = f"Or keep few enough columns to hold, with {option('include')}."
    if "treatment" in options:
        raise DataError(f"Features that stream cannot be tested against a {option('treatment')}. Omit it. {instead}")
    if source.streams and (has_intervals(outcome) or "visit_time" in options):
        raise DataError(
            f"A table of intervals or visits cannot stream. Give the features to {option('join')}, with one row a "
            f"patient. {instead}"
        )


def streamed_policy(variables: list[Variable], adjusted: Collection[Hashable], options: Mapping[str, Any]) -> str:
    """Find what to do about missing values, which cannot be imputed without the whole table."""
    if options.get("missing") == "impute":
        raise DataError(f"Features that stream cannot be imputed. Set {option('missing')} to 'median' or 'drop'.")
    incomplete = [each.label for each in variables if each.label in adjusted and np.isnan(each.values).any()]
    if incomplete and "missing" not in options:
        raise DataError(
            f"Values of {listing(incomplete)} are missing, and cannot be imputed while the features stream. Medians "
            f"would adjust only in part. Leave out those patients with {option('where')}, as in --where "
            f"'{incomplete[0]}!=', or set {option('missing')}."
        )
    return str(options.get("missing", "median"))


def _variables(stream: Stream, table: Table) -> Iterator[Variable]:
    for part in stream.parts():
        for label, values in zip(stream.labels[part], blanked(stream.read(part, table.rows), table), strict=True):
            if np.isinf(values).any():
                finite_numbers(pd.Series(values, name=label), table)  # for its error, which names the row
            yield Variable(label, values)


def complete_in_streams(table: Table) -> Bools:
    """Mark the rows with a value in every column that streams, but for those columns that are mostly empty."""
    complete = np.ones(len(table), dtype=bool)
    for stream in [each for each in table.streams if not each.surveyor]:  # a specialist has its own way with gaps
        for variable in _variables(stream, table):
            missing = np.isnan(variable.values)
            if missing.mean() <= MOSTLY and not has_one_value(variable):
                complete &= ~missing
    return complete


class _Surveyed(NamedTuple):
    stream: Stream  # of the columns that can be used
    usual: Floats  # the median of each, or NaN if it has no gaps
    flags: Bools  # those in which a blank is 0


def _surveyed(stream: Stream, table: Table, keep: Bools, policy: str) -> _Surveyed:
    """Treat each column as `handle_missing` and `varying` treat those in memory. Only some rows are to be kept."""
    empty = []
    constant = []
    usual = np.full(len(stream.labels), np.nan)
    flags = np.zeros(len(stream.labels), dtype=bool)
    for position, variable in enumerate(_variables(stream, table)):
        if policy != "refuse" and is_one_or_blank(variable.values):
            flags[position] = True
            variable.values = np.nan_to_num(variable.values)
        missing = np.isnan(variable.values)
        if policy == "refuse":
            refuse_missing(variable.label, missing, table)
        if missing.mean() > MOSTLY:
            empty.append(variable.label)
            continue
        variable = with_usual_values(Variable(variable.label, variable.values[keep]))
        if not is_varying(variable, table.notes):
            constant.append(variable.label)
        elif variable.missing is not None:
            usual[position] = variable.values[variable.missing.argmax()]
    if flags.any():
        table.notes.append(flags_note(list(stream.labels[flags])))
    table.leave_out(empty, "with most values missing")
    note_constants(constant, table)
    usable = ~stream.labels.isin(empty + constant)
    return _Surveyed(stream.only(usable), usual[usable], flags[usable])


def for_specialist(table: Table, choice: Choice) -> tuple[Table, Choice]:
    """Leave out the features that are not from a specialist's own sources, if there are such sources."""
    own = tuple(stream for stream in table.streams if stream.surveyor)
    if not own:
        return table, choice
    if choice.groups:
        raise DataError(f"This method forms any groups itself. Leave out {option('groups')}.")
    others = [label for label in choice.labels if label not in choice.adjust]
    others += [label for stream in table.streams if not stream.surveyor for label in stream.labels]
    if others:
        statement = f"left out {counted(len(others), 'column')} that this method does not test: {listing(others)}."
        advice = f"To adjust for any, name them in {option('adjust')}."
        table.notes.append(action("columns", statement, advice, others, "warning"))
        table.fates.update(dict.fromkeys(others, ("left out", "the method tests only its own source's columns")))
    return replace(table, streams=own), choice._replace(
        labels=[each for each in choice.labels if each in choice.adjust]
    )


def _by_specialist(surveyor: Surveyor, table: Table, keep: Bools, outcome: Outcome) -> tuple[list[_Surveyed], Survey]:
    with collecting() as said:
        survey = surveyor([stream.part(table.rows[keep]) for stream in table.streams], outcome)
    table.notes.extend(said)
    edges = np.cumsum([len(stream.columns) for stream in table.streams])[:-1]
    shares = zip(table.streams, np.split(survey.usable, edges), np.split(survey.usual, edges), strict=True)
    surveys = [_Surveyed(each.only(usable), usual[usable], ~usable[usable]) for each, usable, usual in shares]
    return surveys, survey


def _block(surveyed: _Surveyed, table: Table, positions: Ints) -> Floats:
    block = blanked(surveyed.stream.read(positions, table.rows), table)
    flags = surveyed.flags[positions]
    block[flags] = np.nan_to_num(block[flags])
    return block


def _values(surveyed: _Surveyed, table: Table, positions: Ints) -> Floats:
    block = _block(surveyed, table, positions)
    return np.where(np.isnan(block), surveyed.usual[positions, None], block)


def _gaps(surveyed: _Surveyed, table: Table, positions: Ints) -> Bools:
    return np.asarray(np.isnan(_block(surveyed, table, positions)))


def _side_by_side(matrices: list[Any]) -> Any:
    """Join several matrices, which may stream, into one that does."""
    edges = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])

    def read(columns: Ints) -> Reals:
        shares = np.split(columns, np.searchsorted(columns, edges[1:-1]))
        pieces = zip(matrices, shares, edges, strict=False)
        blocks = [matrix[:, own - edge].T for matrix, own, edge in pieces if len(own)]
        return np.vstack([matrices[0][:, :0].T, *blocks])

    return StreamedMatrix((len(matrices[0]), int(edges[-1])), read)


def _notes_on_streaming(features: int, incomplete: int) -> Iterator[Note]:
    statement = (
        f"{counted(features, 'feature')} streamed from disk, as plain numbers. They were not screened for being "
        "from after baseline, nor searched for outliers, dates, row numbers, duplicate columns or repeated patients."
    )
    yield fact("leakage", statement, severity="warning")
    if incomplete:
        statement = f"filled the gaps in {counted(incomplete, 'streamed feature')} with medians, and imputed none."
        advice = "That can mislead if who lacks a value depends on the outcome."
        yield action("missing-values", statement, advice, severity="warning")


def about_columns(table: Table) -> pd.DataFrame | None:
    """Gather what a table's sources say of its columns, by their labels."""
    if not table.about:
        return None
    about = pd.concat(table.about)
    return about[~about.index.duplicated()]


def _as_surveyed(cohort: Cohort, survey: Survey, table: Table, parts: list[SourcePart]) -> Cohort:
    about = cohort.about
    if survey.about is not None:
        found = survey.about.set_axis(table.streams[0].labels.append([each.labels for each in table.streams[1:]]))
        about = found if about is None else about.join(found)
    return replace(cohort, streams=tuple(parts), streams_digest=survey.digest, about=about)


def with_streams(cohort: Cohort, table: Table, keep: Bools, policy: str) -> Cohort:
    """Give the cohort of the rows to `keep`, with the features that stream after those that it holds."""
    noted = len(table.notes)
    if surveyor := table.streams[0].surveyor:
        surveys, survey = _by_specialist(surveyor, table, keep, cohort.outcome)
        cohort = _as_surveyed(cohort, survey, table, [each.stream.part(table.rows[keep]) for each in surveys])
    else:
        surveys = [_surveyed(stream, table, keep, policy) for stream in table.streams]
    labels = [label for each in surveys for label in each.stream.labels.tolist()]
    if not labels and not cohort.features:
        raise DataError(f"No feature is left to select from. {' '.join(table.notes[1:])}")
    if clash := set(cohort.features).intersection(labels):
        raise DataError(f"The group {listing(clash)} has the name of a column outside it. Rename the group.")
    table.fates.update(dict.fromkeys(labels, ("numeric feature", "numbers, which stream")))
    incomplete = sum(int(np.isfinite(each.usual).sum()) for each in surveys)
    notes = [*cohort.notes, *table.notes[noted:], *([] if surveyor else _notes_on_streaming(len(labels), incomplete))]

    rows = table.take(keep)

    def matrices(read: Any) -> list[StreamedMatrix]:
        return [StreamedMatrix((len(rows), len(each.usual)), partial(read, each, rows)) for each in surveys]

    held = cohort.covariates
    width = len(cohort.columns)
    gaps = cohort.gaps
    if incomplete and gaps is None:
        gaps = np.zeros((len(rows), len(cohort.terms)), dtype=bool)
    if gaps is not None:
        gaps = _side_by_side([gaps[:, :width], *matrices(_gaps), gaps[:, width:]])
    further = np.arange(len(labels))
    covariates = replace(
        held,
        values=_side_by_side([held.values, *matrices(_values)]),
        groups=np.r_[held.groups, len(cohort.features) + further],
        variables=np.r_[held.variables, held.variables.max(initial=-1) + 1 + further],
    )
    return replace(
        cohort,
        covariates=covariates,
        features=[*cohort.features, *labels],
        members=[*cohort.members, *([label] for label in labels)],
        columns=[*cohort.columns, *map(str, labels)],
        notes=notes,
        gaps=gaps,
        terms=[*cohort.terms[:width], *map(Term, labels), *cohort.terms[width:]],
    )
