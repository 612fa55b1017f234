"""The figures, tables and files that a result's own method adds to its report, if that method is installed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from koxkit.core import Exhibit
from koxkit.core.results.record import Record
from koxkit.errors import ComponentError, KoxkitError
from koxkit.runtime.registry import registry

FIGURE = ".pdf"
TABLE = ".csv"


@contextmanager
def _blaming(result: Record) -> Iterator[None]:
    try:
        yield
    except KoxkitError:
        raise
    except Exception as error:
        raise ComponentError(
            f"The method '{result.recipe['name']}' failed to make its part of the report: {type(error).__name__}: "
            f"{error}. The result can still be saved as JSON."
        ) from error


def exhibits_of(result: Record) -> list[Exhibit]:
    """List a result's exhibits, which are not yet made."""
    methods = registry().claims.get(("method", str(result.recipe.get("name"))), {})
    with _blaming(result):
        exhibits = [exhibit for method in methods.values() for exhibit in method.exhibits(result)]
        for exhibit in exhibits:
            if PurePosixPath(exhibit.name.replace("\\", "/")).name != exhibit.name:
                raise ValueError(f"'{exhibit.name}' is not the plain name of a file")
    return exhibits


def path_of(exhibit: Exhibit) -> str:
    """Give an exhibit's place in a result's folder."""
    return f"figures/{exhibit.name}" if exhibit.name.endswith(FIGURE) else exhibit.name


def made(result: Record, exhibit: Exhibit) -> Any:
    """Make an exhibit's figure, frame or bytes."""
    from koxkit.report.style import blank_figure

    with _blaming(result):
        if not exhibit.name.endswith(FIGURE):
            return exhibit.make()
        figure = blank_figure()
        exhibit.make(figure)
        return figure
