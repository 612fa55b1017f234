"""The shapes that the evidence for a feature can have, and the words for them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

from koxkit.errors import listing

Shape = Literal["trend", "curve", "time", "interaction"]
SHAPES: tuple[Shape, ...] = get_args(Shape)
TREND: Shape = "trend"
CURVE: Shape = "curve"
TIME: Shape = "time"
INTERACTION: Shape = "interaction"
ONE_OF = {
    "trend": "a trend",
    "curve": "a curve",
    "time": "an effect that changes with time",
    "interaction": "an interaction",
}
BRIEFLY = {"curve": "curve", "time": "changes with time", "interaction": "interaction"}  # beside a name
_MANY_OF = {
    "trend": "trends",
    "curve": "curves",
    "time": "effects that change with time",
    "interaction": "interactions",
}


def is_unsigned(shape: str) -> bool:
    """Tell whether evidence of this shape has no direction. An empty shape is one that the method did not name."""
    return shape not in ("", TREND)


def shapes_in_words(shapes: Sequence[str], conjunction: str = "and") -> str:
    """List some shapes in the plural, as "trends, curves and interactions"."""
    *first, last = (_MANY_OF[shape] for shape in shapes)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def evidence_in_words(shapes: Mapping[Any, str]) -> str:
    """Say what shapes some features have, given each one's shape by its name."""
    names = {shape: [name for name, own in shapes.items() if own == shape] for shape in SHAPES}
    clauses = [f"{ONE_OF[shape]} for {listing(own)}" for shape, own in names.items() if own]
    return f"The data show {'; '.join(clauses)}."


def beyond_the_predictor(shapes: Mapping[Any, str]) -> str:
    """Say that predictions leave out the shapes of some features, if there are any. It is to follow "Warning:"."""
    if not shapes:
        return ""
    return f"the model that predicts lacks some shapes. {evidence_in_words(shapes)} The predictions leave that out."
