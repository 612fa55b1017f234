"""The types and ranges of what a saved result holds. They are checked when it is read, and not when it is made."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, StrictStr

_LARGEST = 1e305  # beyond the largest ratio that is reported, exp(700)
_ROUNDING = 1e-6

Number = Annotated[float, Field(strict=True, ge=-_LARGEST, le=_LARGEST)]
Size = Annotated[float, Field(strict=True, ge=0, le=_LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=_LARGEST)]
Chance = Annotated[float, Field(strict=True, ge=0, le=1 + _ROUNDING)]
Correlation = Annotated[float, Field(strict=True, ge=-1 - _ROUNDING, le=1 + _ROUNDING)]
Count = Annotated[int, Field(strict=True, ge=0, le=2**53)]
PositiveCount = Annotated[int, Field(strict=True, ge=1, le=2**53)]
Label = StrictStr | Annotated[int, Field(strict=True)]
Plain = dict[str, Any]
PAIR = Field(min_length=2, max_length=2)


def require(holds: object, fault: str) -> None:
    """Raise a ValueError that names the fault, unless something holds."""
    if not holds:
        raise ValueError(fault)


def is_rising(values: list[float] | None) -> bool:
    return values is None or values == sorted(values)


def _not_null(value: Any) -> Any:
    require(value is not None, "it may be absent, but not null")
    return value


NOT_NULL = AfterValidator(_not_null)


class Part(BaseModel):
    """The shape of a part that a record keeps as a dict, which may hold more fields than are named.

    A field whose default is None, but whose type is not, may be absent and may not be null.
    """

    model_config = ConfigDict(defer_build=True, protected_namespaces=())


def optional() -> Any:
    """The default of a field that may be absent."""
    return Field(default=None)


def like(part: type[Part]) -> PlainValidator:
    """Annotate a dict that must have the shape of a part, and that stays a dict."""

    def checked(plain: Plain) -> Plain:
        part.model_validate(plain)
        return plain

    return PlainValidator(checked)
