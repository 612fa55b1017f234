"""Reading TOML files, and checking the format versions of stored things."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from koxkit.data.reading.decoding import decode
from koxkit.data.reading.sizes import bytes_of
from koxkit.errors import DataError, KoxkitError, RecipeError

RECIPE_VERSION = 1
_OUTCOMES_VERSION = 1


def stored_bytes(path: Path, what: str, error: type[KoxkitError]) -> bytes:
    """Read a file that is no table, such as a recipe, or raise an `error` that says why it cannot be read."""
    try:
        return bytes_of(path)
    except OSError as cause:
        raise error(f"Cannot read the {what} '{path}': {cause.strerror}.") from None
    except DataError as cause:
        raise error(f"Cannot read the {what} '{path}'. {cause}") from None


def read_toml(source: str | PathLike[str], what: str) -> dict[str, Any]:
    path = Path(source).expanduser()
    raw = stored_bytes(path, what, RecipeError)
    try:
        text = decode(raw, None, [])
        plain = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise RecipeError(f"The {what} '{path}' is nested too deeply to be a {what}.") from None
    except ValueError as error:
        raise RecipeError(f"The {what} '{path}' is not valid TOML: {error}.") from None
    if not plain:
        raise RecipeError(f"The {what} '{path}' is empty.")
    return plain


def check_version(found: object, known: int, what: str, error: type[KoxkitError]) -> None:
    if type(found) is not int or found < 1:
        raise error(f"{what} has no valid format version: it says {found!r}.")
    if found > known:
        raise error(f"{what} has format version {found}, and this koxkit reads up to {known}. Upgrade koxkit.")


def without_version(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Give the rest of a recipe's plain form, once its format is known to be readable."""
    check_version(recipe.get("version", 1), RECIPE_VERSION, "The recipe", RecipeError)
    return {str(name): value for name, value in recipe.items() if name != "version"}


def read_outcomes(source: str | PathLike[str]) -> dict[str, Any]:
    """Read a TOML file that has a table of options for each outcome, under [outcomes]."""
    plain = read_toml(source, "file of outcomes")
    check_version(plain.pop("version", 1), _OUTCOMES_VERSION, f"'{source}'", RecipeError)
    if set(plain) != {"outcomes"} or not isinstance(plain["outcomes"], dict):
        raise RecipeError(f"'{source}' must hold only a table for each outcome, headed as in [outcomes.stroke].")
    return plain["outcomes"]
