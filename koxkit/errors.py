"""The errors that koxkit raises on purpose, and the helpers that word them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from threading import RLock
from typing import Any

__all__ = ["ComponentError", "DataError", "KoxkitError", "RecipeError", "StoreError"]
_catching = RLock()


class KoxkitError(Exception):
    """Something that the user can mend. The message says how.

    Examples
    --------
    >>> import koxkit
    >>> try:
    ...     koxkit.datasets.load("whas5000")
    ... except koxkit.KoxkitError as error:
    ...     print("whas500" in str(error))
    True
    """


class DataError(KoxkitError, ValueError):
    """The data cannot be analysed as given.

    Examples
    --------
    >>> import koxkit
    >>> koxkit.select([[1.0], [2.0]], time=[-1, 2], event=[1, 0])
    Traceback (most recent call last):
    koxkit.errors.DataError: ...
    """


class RecipeError(KoxkitError, ValueError):
    """A recipe, a study or a parameter is not valid.

    Examples
    --------
    >>> import koxkit
    >>> koxkit.Recipe(copies=0)
    Traceback (most recent call last):
    koxkit.errors.RecipeError: In the recipe, 'copies' is 0 but should be greater than 0.
    """


class ComponentError(KoxkitError):
    """A component failed, or broke its contract.

    Examples
    --------
    >>> import koxkit
    >>> class Positions(koxkit.core.Method):
    ...     def select(self, cohort, level, rng):
    ...         return [0, 1]
    >>> koxkit.select([[1, 4], [2, 3], [5, 1], [3, 7]], time=[4, 1, 3, 2], event=[1, 1, 0, 1], recipe=Positions())
    Traceback (most recent call last):
    koxkit.errors.ComponentError: ...
    """


class StoreError(KoxkitError):
    """A saved result or a study store cannot be read or written.

    Examples
    --------
    >>> import koxkit
    >>> koxkit.Result.load("absent.json")
    Traceback (most recent call last):
    koxkit.errors.StoreError: ...
    """


@contextmanager
def catching_warnings(record: bool = False) -> Iterator[Any]:
    """`warnings.catch_warnings`, a thread at a time. Two at once would leave the process with each other's filters."""
    with _catching, warnings.catch_warnings(record=record) as raised:
        yield raised


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, and count the rest."""
    quoted = [f"'{item}'" for item in items]
    if len(quoted) > most:
        rest = f" and {len(quoted) - most} more"
    else:
        rest = ""
    return ", ".join(quoted[:most]) + rest


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the closest choice or, failing that, lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    if close := get_close_matches(str(word).casefold(), names, n=1):
        return f"Did you mean '{names[close[0]]}'?"
    if names:
        return f"The choices are {listing(names.values(), 12)}."
    return "There are none to choose from."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def option(name: str) -> str:
    """An option as both Python and the command line spell it."""
    return f"{name}= (--{name.replace('_', '-')})"


def draws_of(draws: int, copies: int, runners_up: int | None = None) -> str:
    drawn = copies + (runners_up or 0)
    if drawn == 1:
        each = "1 knockoff copy"
    else:
        each = f"{drawn} knockoff copies"
    return f"{counted(draws, 'draw')} of {each}"
