"""Methods that work on one kind of source directly, and stand in for a general method there."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from koxkit.core.component import coerce, label_of
from koxkit.core.guards import blamed
from koxkit.core.method_kind import Method
from koxkit.data.outcome import Outcome
from koxkit.data.reading.formats import installed
from koxkit.data.source import STREAMING, Source, SourcePart, Survey, Use, Uses
from koxkit.errors import RecipeError, listing, option


class Specialist(Method):
    """A method for one kind of source, which it reads itself through ``cohort.streams``.

    koxkit then makes no pass over the source, and leaves out all features from elsewhere. In a study, or on a table in
    memory, there are no streams, and the features are an array as usual.

    Attributes
    ----------
    source
        The subclass of `Source` that it takes.
    stands_for
        The name of a general method. A run of that on such a source is a run of this.
    independent_units
        What its guarantee takes to be independent, such as "families", if that is not the patients or their clusters.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import koxkit
    >>> class Flags(Source):
    ...     pass
    >>> class First(Specialist):
    ...     source = Flags
    ...     def survey(self, parts, outcome):
    ...         return Survey(np.array([True, False]), np.full(2, np.nan), "the same flags always")
    ...     def select(self, cohort, level, rng):
    ...         return cohort.streams[0].columns == 0
    >>> flags = Flags(pd.DataFrame(index=range(137)), ["a", "b"], lambda columns: np.tri(137, 2, -60)[:, columns])
    >>> koxkit.select(flags, koxkit.datasets.load("veteran")[1], recipe=First()).features
    ['a']
    """

    source: ClassVar[type[Source]] = Source
    stands_for: ClassVar[str] = ""
    independent_units: ClassVar[str] = ""

    @abstractmethod
    def survey(self, parts: Sequence[SourcePart], outcome: Outcome) -> Survey:
        """Look over the columns, before the cohort is built. Tell the user of any that are left out, with `note`.

        Parameters
        ----------
        parts
            One for each file, in the patients who are analysed.
        outcome
            Theirs. Columns that are chosen by their values' link to it void any guarantee.

        Returns
        -------
        Survey
        """


def specialists_for(method: Method) -> list[type[Specialist]]:
    """List the installed specialists that stand for a method."""
    return [each for each in installed("method") if issubclass(each, Specialist) and each.stands_for == method.name]


def method_on(source: Source, method: Method) -> Method:
    """Give the specialist that stands for a method on a source, with the same parameters; or else that method."""
    specialist = next((each for each in specialists_for(method) if isinstance(source, each.source)), None)
    if specialist is None or "name" not in vars(type(method)):  # as a user's subclass does something else
        return method
    usual = type(method)().to_dict()
    given = {name: value for name, value in method.to_dict().items() if value != usual.get(name)}
    if lacking := given.keys() - specialist.model_fields.keys():
        raise RecipeError(
            f"On this file the {label_of(method)} is '{specialist.name}', which takes no {listing(sorted(lacking))}. "
            f"Leave that out; or name some columns in {option('include')}, which are then a table like any other."
        )
    return coerce(Method, given | {"name": specialist.name})


def uses_of(method: Method) -> Uses:
    """Give a function that says how a run of a method takes each source."""

    def use(source: Source) -> Use:
        taker = method_on(source, method)
        if not (isinstance(taker, Specialist) and isinstance(source, taker.source)):
            return Use(STREAMING in taker.supports)

        def survey(parts: Sequence[SourcePart], outcome: Outcome) -> Survey:
            with blamed(taker):
                return taker.survey(parts, outcome)

        return Use(True, survey)

    return use
