"""The shapes that the evidence for a feature can have."""

from typing import Literal, get_args

Shape = Literal["trend", "curve", "time", "interaction"]
SHAPES: tuple[Shape, ...] = get_args(Shape)
TREND: Shape = "trend"


def is_unsigned(shape: str) -> bool:
    """Tell whether evidence of this shape has no direction. An empty shape is one that the method did not name."""
    return shape not in ("", TREND)
