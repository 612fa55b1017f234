"""Frozen, validated parameters that have a plain form; and components, which also have a name."""

import inspect
from collections.abc import Iterator, Mapping
from types import NoneType
from typing import Any, ClassVar, Self, TypeGuard, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, GetJsonSchemaHandler, ValidationError, ValidationInfo, field_validator

from koxkit.core.code_identity import code_identity, is_foreign
from koxkit.core.docstrings import field_docstrings, with_parameters
from koxkit.errors import KoxkitError, RecipeError, suggestion
from koxkit.runtime.registry import registry

_LONGEST_VALUE = 60  # characters, in a message or a description


class Parameters(BaseModel):
    """Fields that are checked once, on construction, and never change."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        for name, text in field_docstrings(cls).items():
            if name in cls.model_fields and cls.model_fields[name].description is None:
                cls.model_fields[name].description = text
        if cls.__doc__:
            helps = {name: declared.description or "" for name, declared in cls.model_fields.items()}
            cls.__doc__ = with_parameters(cls.__doc__, helps)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        for name, entry in handler.resolve_ref_schema(schema).get("properties", {}).items():
            if name in cls.model_fields and cls.model_fields[name].description:
                entry["description"] = cls.model_fields[name].description
        return schema

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise RecipeError(_explain(type(self), error)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _resolve(cls, value: Any, info: ValidationInfo) -> Any:
        expected = cls.model_fields[str(info.field_name)].annotation
        if is_kind(expected):
            return coerce(expected, value)
        choices = get_args(expected)
        if value is not None and choices[1:] == (NoneType,) and is_kind(choices[0]):
            return coerce(choices[0], value)
        return value

    def to_dict(self) -> dict[str, Any]:
        """The plain form, as TOML and JSON hold it."""
        nested = {name: value.to_dict() for name, value in self if isinstance(value, Parameters)}
        values = self.model_dump(mode="json", exclude=set(nested)) | nested
        plain = {}
        for name, declared in type(self).model_fields.items():
            unset = values[name] is None and declared.default is None  # TOML has no None
            if not unset:
                plain[name] = values[name]
        return plain

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})


def _explain(model: type[Parameters], error: ValidationError) -> str:
    problems: dict[str, list[Any]] = {}
    for problem in error.errors():
        name = str(problem["loc"][0]) if problem["loc"] else ""
        problems.setdefault(name, []).append(problem)
    return " ".join(_sentence(model, name, found) for name, found in problems.items())


def _sentence(model: type[Parameters], name: str, problems: list[Any]) -> str:
    """pydantic's complaints about one parameter, in plain words. A union has one for each of its types."""
    first = problems[0]
    subject = label_of(model)
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, KoxkitError):
        return str(cause)
    if first["type"] == "extra_forbidden":
        return f"The {subject} has no parameter '{name}'. {suggestion(name, model.model_fields)}"
    if first["type"] == "missing":
        return f"The {subject} needs '{name}'."
    rules = [problem["msg"].removeprefix("Value error, ").removeprefix("Input ") for problem in problems[:3]]
    if name:
        given = f"'{name}' is {repr(first['input'])[:_LONGEST_VALUE]} but "
    else:
        given = ""
    return f"In the {subject}, {given}{', or '.join(rules)}."


class Component(Parameters):
    """A named set of parameters with a method or two. Its fields are its schema, TOML form and help.

    Attributes
    ----------
    name
        What recipes call it. By default, the class's name.
    supports
        What it handles beyond the simplest case; each kind lists the words that apply to it.
        A run that needs more is refused before any work is done.
    example
        Values for its required fields, so that `koxkit.testing.check` can make one by name.
    example_design
        If it serves only certain data: a design that makes them, on which `koxkit.testing.check` then tries it. This is
        for a sampler, a conditional, a method, a statistic or a guide.
    citation
        Its source, for the methods paragraph of reports.

    Examples
    --------
    >>> from koxkit.filters import KnockoffPlus
    >>> KnockoffPlus().replace(fdr=0.1).to_dict()
    {'name': 'knockoff+', 'fdr': 0.1}
    """

    kind: ClassVar[str]
    name: ClassVar[str] = ""
    supports: ClassVar[frozenset[str] | set[str]] = frozenset()
    example: ClassVar[Mapping[str, Any]] = {}
    example_design: ClassVar[Any] = None
    citation: ClassVar[str] = ""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        for word in cls.model_fields.keys() & Component.__class_vars__:
            raise RecipeError(
                f"In {cls.__name__}, write '{word} = ...' with no annotation, which would make it a parameter."
            )
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, **super().to_dict()}

    def identity(self) -> dict[str, Any]:
        """What a study files results under. Extend it with whatever else changes them, such as a file's contents.

        For a component from outside koxkit it has every parameter, and digests of all the code of its own that it
        would run, so that an edited component is never credited with the old one's results.
        """
        if not is_foreign(type(self)):
            return changed(self)
        return self.to_dict() | changed(self) | code_identity(self)

    def describe(self) -> str:
        """A phrase for the methods paragraph of reports. By default its name, its parts and any changed parameters."""
        chosen = changed(self)
        details = []
        for name, value in self:
            if isinstance(value, Component):
                details.append(value.describe())
            elif name in chosen and len(str(value)) < _LONGEST_VALUE:
                details.append(f"{name.replace('_', ' ')} {value}")
        if not details:
            return f"the {label_of(self)}"
        return f"the {label_of(self)} ({', '.join(details)})"


Kind = TypeVar("Kind", bound=Component)


def is_kind(annotation: Any) -> TypeGuard[type[Component]]:
    """Whether a type is one of the kinds of component, or a subclass of one."""
    return inspect.isclass(annotation) and hasattr(annotation, "kind") and issubclass(annotation, Component)


def coerce(kind: type[Kind], value: Any) -> Kind:
    """A component of some kind from a name, a plain form, a class or an instance."""
    if isinstance(value, str):
        value = {"name": value}
    if isinstance(value, Mapping):
        if not isinstance(value.get("name"), str):
            raise RecipeError(f"The {kind.kind} needs a name. {suggestion('', registry().names(kind.kind))}")
        parameters = {str(key): item for key, item in value.items() if key != "name"}
        value = registry().find(kind.kind, value["name"])(**parameters)
    elif inspect.isclass(value) and issubclass(value, kind):
        if inspect.isabstract(value):
            raise RecipeError(f"{value.__name__} must define {', '.join(sorted(value.__abstractmethods__))}().")
        value = value()
    if not isinstance(value, kind):
        raise RecipeError(f"{value!r} is not a {kind.kind}. Give a name, a table with a name, or an instance.")
    return value


def label_of(subject: Parameters | type[Parameters]) -> str:
    """What messages call it: its title if it has one, as a recipe does, and otherwise its kind and name."""
    cls = subject if isinstance(subject, type) else type(subject)
    if issubclass(cls, Component) and "title" not in cls.model_config:
        return f"{cls.kind} '{cls.name}'"
    return cls.model_config.get("title") or cls.__name__.lower()


def changed(parameters: Parameters) -> dict[str, Any]:
    """The plain form without parameters at their defaults, so that adding one orphans no stored results."""
    declared = type(parameters).model_fields
    chosen = {name: value for name, value in parameters if value != declared[name].default}
    plain = {name: value for name, value in parameters.to_dict().items() if name in chosen or name == "name"}
    return plain | {name: value.identity() for name, value in chosen.items() if isinstance(value, Component)}


def parts(parameters: Parameters) -> Iterator[Component]:
    """Every component within, at any depth."""
    for _, value in parameters:
        if isinstance(value, Component):
            yield value
            yield from parts(value)
