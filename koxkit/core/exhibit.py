"""What a method adds to the report of its results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Exhibit:
    """A figure, a table or a file for a result's report and folder.

    Parameters
    ----------
    name
        That of its file. One that ends in ".pdf" is a figure, and one in ".csv" a table. The report shows those.
    caption
        Sentences that say what it shows.
    make
        For a figure, it is given a blank matplotlib figure to draw on. Otherwise it is given nothing, and returns a
        frame for a table, or the bytes of any other file.

    Examples
    --------
    >>> Exhibit("line.pdf", "A straight line.", lambda figure: figure.subplots().plot([0, 1])).name
    'line.pdf'
    """

    name: str
    caption: str
    make: Callable[..., Any]
