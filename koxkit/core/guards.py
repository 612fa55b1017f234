"""Holds a component to account: any fault in it, or in what it returns, is reported under its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from koxkit.core.component import Component, label_of
from koxkit.data.arrays import Floats
from koxkit.errors import ComponentError, KoxkitError


@contextmanager
def blamed(component: Component) -> Iterator[None]:
    """Name the component in any unexpected error raised within."""
    try:
        yield
    except (KoxkitError, MemoryError):
        raise
    except Exception as error:
        raise ComponentError(f"The {label_of(component)} failed with {type(error).__name__}: {error}") from error


def verified(component: Component, value: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    """What a component returned, as finite floats of the right shape."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        array = None
    if array is None or value is None:
        raise ComponentError(f"The {label_of(component)} returned {type(value).__name__}, not an array of {meaning}.")
    if array.shape != shape:
        raise ComponentError(f"The {label_of(component)} returned shape {array.shape}, not {shape}: {meaning}.")
    if not np.isfinite(array).all():
        raise ComponentError(f"The {label_of(component)} returned NaN or infinite values.")
    return array


def verified_choice(component: Component, selected: Any, features: int) -> None:
    verified(component, selected, (features,), "one boolean a feature")
    if getattr(selected, "dtype", None) != np.bool_:
        raise ComponentError(f"The {label_of(component)} must return a boolean array, not scores or positions.")
