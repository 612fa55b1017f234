"""From what a user passes to a cohort for each of many outcomes. The table is read once."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from koxkit.data.arrays import Ints
from koxkit.data.building.building import build
from koxkit.data.building.choice import with_whole_names
from koxkit.data.building.first_dates import FirstDates
from koxkit.data.building.rows import Followed, check_repeats, followed_rows
from koxkit.data.building.shared_features import SharedFeatures
from koxkit.data.cohort import Cohort
from koxkit.data.options import ROLES, checked, flag_names, several
from koxkit.data.reading.gathering import Gathered, gather, open_table
from koxkit.data.reading.rows import filtered
from koxkit.data.reading.table import Table, fold
from koxkit.data.reading.wildcards import named_in
from koxkit.errors import DataError, listing, option
from koxkit.notes import warning

_OF_AN_OUTCOME = (*ROLES, "event_value", "competing", "blank_censored", "where", "time_unit")
_ALSO_WITH_DATES = ("start", "weights", "where", "time_unit")
_NOT_WITH_DATES = (*(key for key in _OF_AN_OUTCOME if key not in _ALSO_WITH_DATES), "visits", "visit_time")
_APART = frozenset({"visit_time", "landmark", "treatment"})  # which change the features' rows or values
_FORMS = (
    "Give a dict from each outcome's name to its options, such as {'stroke': {'time': 'years', 'event': 'stroke'}}; or "
    "the names of columns of first-occurrence dates, which may have wildcards."
)


def _checked_outcomes(outcomes: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    found = {}
    for name, options in outcomes.items():
        if not isinstance(options, Mapping):
            raise DataError(f"The outcome '{name}' is a {type(options).__name__}. {_FORMS}")
        if foreign := [key for key in checked(options) if key not in _OF_AN_OUTCOME]:
            raise DataError(
                f"The outcome '{name}' has {listing(foreign)}, which all outcomes must share. Give that beside them. "
                f"One outcome's own options are {listing(_OF_AN_OUTCOME, len(_OF_AN_OUTCOME))}."
            )
        if str(name) in found:
            raise DataError(f"Two outcomes are called '{name}'. Rename one.")
        found[str(name)] = checked(options)
    return found


def _refuse_mixed_forms(outcomes: Any, options: Mapping[str, Any], dates: Mapping[str, Any]) -> None:
    if dates or not isinstance(outcomes, Mapping):
        if not all(isinstance(name, str | int) for name in several(outcomes)):
            raise DataError(f"{option('outcomes')} cannot be read. {_FORMS}")
        if clash := [key for key in _NOT_WITH_DATES if key in options]:
            raise DataError(f"{option(clash[0])} does not go with dates of first occurrence. Leave it out. {_FORMS}")
    if not several(outcomes):
        raise DataError(f"{option('outcomes')} is empty. {_FORMS}")


def _conditions_of_diseases(own: Mapping[str, Mapping[str, Any]], dates: Mapping[str, Any]) -> dict[str, Any]:
    """Give the `where` of each name or wildcard of first-occurrence dates that has one. It may have nothing else."""
    for name, options in own.items():
        if foreign := [key for key in options if key != "where"]:
            raise DataError(
                f"{option(next(iter(dates)))} goes with dates of first occurrence, whose only option of their own is "
                f"'where'. The outcome '{name}' has {listing(foreign)}. Leave out one or the other."
            )
    return {name: options["where"] for name, options in own.items() if options}


def _own_columns(options: Mapping[str, Any], table: Table) -> set[Hashable]:
    """Find the columns that hold an outcome. Those that only choose its rows stay features."""
    named = named_in({key: options[key] for key in (*ROLES, "competing") if key in options})
    named -= {fold(code) for code in several(options.get("competing")) if not isinstance(code, str)}
    return {label for label in table.frame.columns if fold(label) in named}


def _with_own_notes(table: Table) -> Table:
    return replace(table, notes=list(table.notes), fates=dict(table.fates), left_out=list(table.left_out))


class Endpoints:
    """A table and its outcomes. Its methods may be called from several threads.

    Parameters
    ----------
    outcomes
        A dict of each one's options; or the names of columns of first-occurrence dates, which go with the `dates`.
        Those may be a dict too, in which each has at most a `where`.

    Attributes
    ----------
    names
        Of the outcomes.
    shared
        The features, unless the design gives each outcome rows of its own making.
    """

    def __init__(self, X: Any, outcomes: Any, options: Mapping[str, Any], dates: Mapping[str, Any]) -> None:
        options = checked(options)
        dates = {key: value for key, value in dates.items() if value is not None}
        _refuse_mixed_forms(outcomes, options, dates)
        self._own = _checked_outcomes(outcomes) if isinstance(outcomes, Mapping) else {}
        conditions = _conditions_of_diseases(self._own, dates) if dates else {}
        named: list[Any] = [name for own in self._own.values() for name in named_in(own)]
        if dates:
            self._own = {}
            named += several(outcomes)
        self._open(X, named, options, dates)
        table = self._gathered.table
        self._spared: set[Hashable] = set()
        self._dates = None if self._own else FirstDates(table, outcomes, options | dates)
        if self._dates:
            self._labels = {str(label): label for label in self._dates.diseases}
            self.names = list(self._labels)
            for pattern, where in conditions.items():
                for label in self._dates.diseases_named(pattern):
                    self._own.setdefault(str(label), {"where": []})["where"].append(where)
            self._date_options = dates | {key: options.pop(key, None) for key in ("start", "landmark", "time_unit")}
            self._taken = self._dates.taken | _own_columns(options, table)
        else:
            self.names = list(self._own)
            self._taken = {label for own in self._own.values() for label in _own_columns(options | own, table)}
            self._spared = self._entries_as_features(options, table)
            self._taken -= self._spared
        self._options = {key: value for key, value in with_whole_names(options, table).items() if key != "where"}
        for key in ("include", "exclude"):  # whose wildcards may have matched outcomes
            if key in options and (left := [each for each in several(self._options[key]) if each not in self._taken]):
                self._options[key] = left
        self._options["exclude"] = [each for each in several(self._options.get("exclude")) if each not in self._taken]
        self._followed: dict[str, tuple[Followed, dict[str, Any]]] = {}
        self.shared: SharedFeatures | None = None

    def _entries_as_features(self, options: Mapping[str, Any], table: Table) -> set[Hashable]:
        """Find the columns that are only some outcomes' entry, as an age is, and are named as the others' features.

        One that is not named is warned of. It may be from the others' follow-up, and so is no feature unasked.
        """
        of_each = [{**options, **own} for own in self._own.values()]
        entries = [_own_columns({"entry": own.get("entry")}, table) for own in of_each]
        otherwise = [_own_columns(own | {"entry": None}, table) for own in of_each]
        partly = set.union(*entries) - set.intersection(*entries) - set.union(*otherwise)
        named = named_in({key: options.get(key) for key in ("include", "adjust", "exclude")})
        if unnamed := sorted((label for label in partly if fold(label) not in named), key=str):
            statement = (
                f"{listing(unnamed)} is the entry of some outcomes, and so was left out of the others too. If it was "
                f"known at their baseline, name it in {option('adjust')} or {option('include')}."
            )
            table.notes.append(warning("columns", statement, unnamed))
        return partly.difference(unnamed)

    def _open(self, X: Any, of_outcomes: list[Any], options: Mapping[str, Any], dates: Mapping[str, Any]) -> None:
        """Read the table, with the columns `of_outcomes` and the dates among any that are included."""
        first = next(iter(self._own.values()), {})
        opening = {**options, **{key: first[key] for key in ROLES if key in first}}
        reading = dict(opening)
        if "include" in options:
            of_dates = [name for value in dates.values() for name in several(value) if isinstance(name, str)]
            reading["include"] = [*several(options["include"]), *of_outcomes, *of_dates]
        self._source = open_table(X, reading)
        self._each: dict[str, Gathered] = {}
        try:
            self._gathered = self._gather(opening)
        except DataError:
            # As with a row for each patient and endpoint, which only each outcome's own condition tells apart.
            if not all("where" in own for own in self._own.values()) or not self._own:
                raise
            for name, own in self._own.items():
                self._each[name] = self._gather({**options, **own, "where": [options.get("where", []), own["where"]]})
            self._gathered = next(iter(self._each.values()))

    def _gather(self, options: Mapping[str, Any]) -> Gathered:
        return gather(_with_own_notes(self._source), with_whole_names(options, self._source))

    def digest(self) -> str:
        """Digest the tables as they were read, and all the options."""
        gathered = self._each.values() or [self._gathered]
        frames = [(table.frame, table.rows, visits and visits.frame) for table, _, visits in gathered]
        dates = self._dates and self._date_options
        return str(joblib.hash([frames, self.names, self._own, self._options, dates], "sha1"))

    @property
    def notes(self) -> list[str]:
        """What was guessed or left out for all the outcomes."""
        of_table = self._source if self._each else self._gathered.table
        return [*of_table.notes, *(self.shared.cohort.notes if self.shared else ())]

    def _gathered_for(self, name: str, with_features: bool) -> tuple[Gathered, dict[str, Any]]:
        """Give an outcome a table with notes of its own and no other outcome's columns, and its options."""
        gathered = self._each.get(name, self._gathered)
        table = _with_own_notes(gathered.table)
        options = self._options | self._own.get(name, {})
        if not with_features:
            named = named_in({key: value for key, value in options.items() if key not in ("include", "exclude")})
            kept = [label for label in table.frame.columns if label in self._taken or fold(label) in named]
            table = replace(table, frame=table.frame[kept])
        if not self._each:
            (table,) = filtered([table], options.get("where"), options.get("date_order"))
        if self._dates:
            table, of_dates = self._dates.incident(self._labels[name], table)
            options |= of_dates
        own = _own_columns(options, table)
        if entry := set(map(fold, own & self._spared)):
            for key in {"adjust", "include"} & options.keys():
                options[key] = [each for each in several(options[key]) if fold(each) not in entry]
        others = [label for label in table.frame.columns if label in self._taken - own]
        if flag_names(options) and not self._dates:  # another outcome's time may tell when the competing event came
            options["exclude"] = [*options["exclude"], *others]
        else:
            table = table.without(others)
        gone = {fold(label) for label in self._taken if label not in table.frame}
        options["labels"] = {key: text for key, text in options.get("labels", {}).items() if fold(key) not in gone}
        return gathered._replace(table=table), options

    def followed(self, name: str) -> tuple[Followed, dict[str, Any]]:
        """Read one outcome without the features, and give the options that it was read by."""
        if name not in self._followed:
            gathered, options = self._gathered_for(name, with_features=False)
            self._followed[name] = followed_rows(self._source, gathered, None, options, has_features=False), options
        return self._followed[name]

    @property
    def may_share(self) -> bool:
        """Whether every outcome has the same features, with one row a patient."""
        is_apart = self._each or self._spared or not _APART.isdisjoint(self._options)
        return not is_apart and self._gathered.table.patients is None

    def share(self, example: Followed) -> None:
        """Read the features for all the outcomes. The follow-up of one helps to find any repeated patients."""
        table = replace(self._gathered.table, notes=[], fates=dict(self._gathered.table.fates), left_out=[])
        table.list_columns()
        of_design = [*example.roles.get("strata", []), example.roles.get("cluster_by")]
        taken = {*self._taken, *self._gathered.ids, *(column.name for column in of_design if column is not None)}
        followed = table.take(np.isin(table.rows, example.table.rows)) if len(example.table) < len(table) else table
        check_repeats(followed, example.outcome, list(self._taken), self._options)
        del followed
        self.shared = SharedFeatures(table, taken, self._options, len(self._source))

    def cohort(self, name: str) -> tuple[Cohort, Ints | None]:
        """Give one outcome's cohort, and its rows among the shared features if it has just those."""
        if self.shared is not None:
            followed, options = self.followed(name)
            if (cohort := self.shared.cohort_of(name, followed, options)) is not None:
                return cohort, self.shared.placed(followed).rows
        return self.own_cohort(name), None

    def own_cohort(self, name: str) -> Cohort:
        """Build one outcome's cohort as `select` would, with nothing shared."""
        gathered, options = self._gathered_for(name, with_features=True)
        return build(self._source, gathered, None, options)
