"""Reads into a table those columns of a source that must be in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.arrays import Bools
from koxkit.data.options import several
from koxkit.data.reading.formats import installed
from koxkit.data.reading.ids import is_named_like_an_id
from koxkit.data.reading.table import Table, fold
from koxkit.data.reading.wildcards import THE_REST, WITH_WILDCARDS, matching, named_in, wildcards_in
from koxkit.data.source import STREAMING, Stream, Use
from koxkit.errors import DataError, counted, listing, option
from koxkit.notes import action, as_note
from koxkit.runtime.memory import refuse_large_table


def streaming_methods() -> list[str]:
    return [method.name for method in installed("method") if STREAMING in method.supports]


def _with_columns(table: Table, wanted: Bools) -> Table:
    (stream,) = table.streams
    held = stream.only(wanted)
    remedy = (
        f"A selection by {listing(streaming_methods())} can stream it from disk. "
        f"For anything else, keep fewer columns with {option('include')}."
    )
    refuse_large_table(len(table), len(held.columns), "The table", remedy)
    values = np.empty((len(held.columns), len(table)))
    for part in held.parts():
        values[part] = held.read(part, table.rows)
    frame = pd.DataFrame(values.T, columns=held.labels, copy=False)
    if table.frame.shape[1]:
        frame = table.frame.join(frame)
    return replace(table, frame=frame, streams=() if wanted.all() else (stream.only(~wanted),))


def loaded(table: Table, options: Mapping[str, Any]) -> Table:
    """Give a table that has just been opened, with all of its source that is to be used and is not to stream.

    The IDs and the columns that the user has named never stream, and so are treated as in any table.
    """
    if not table.streams:
        return table
    labels = table.streams[0].labels
    included = set(map(str, several(options.get("include"))))
    only_included = bool(included) and THE_REST not in included
    (stream,) = table.streams
    use = options[STREAMING](stream.source) if options.get(STREAMING) and not only_included else Use(streams=False)
    if not use.streams and stream.source.if_loaded:
        table.notes.append(as_note(stream.source.if_loaded))
    if not use.streams and not only_included:
        return _with_columns(table, np.ones(len(labels), dtype=bool))
    table = replace(table, streams=(replace(stream, surveyor=use.surveyor),))
    named = named_in(options)
    for wildcard in [each for key in WITH_WILDCARDS for each in wildcards_in(options, key)]:
        named.update(map(fold, matching(wildcard, labels)))
    wanted = [fold(label) in named or label in table.unnamed or is_named_like_an_id(label) for label in labels]
    table = _with_columns(table, np.array(wanted, dtype=bool))
    if only_included and table.streams:
        unread = counted(wanted.count(False), "column")
        table.notes.append(action("columns", f"left {unread} of a source unread, as asked."))
        return replace(table, streams=())
    return table


def joined_streams(table: Table, other: Table) -> tuple[Stream, ...]:
    """Give the streams of two tables whose rows are the same patients, as those of the first."""
    streams = list(table.streams)
    for stream in other.streams:
        places = np.zeros(table.rows.max() + 1, dtype=np.int64)
        places[table.rows] = stream.places[other.rows]
        streams.append(replace(stream, places=places))
    if streams:
        labels = table.frame.columns.union(other.frame.columns, sort=False).append([each.labels for each in streams])
        if labels.has_duplicates:
            raise DataError(
                f"Both tables have {listing(labels[labels.duplicated()])}, and columns that stream are not compared. "
                f"Rename them in one, or leave them out with {option('exclude')}."
            )
    return tuple(streams)
