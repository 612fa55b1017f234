"""A note to the user, as a record. Its sentences are made from its fields, and are not read back."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Kind = Literal[
    "file",  # how a file was opened, joined or reshaped
    "outcome",
    "competing-events",  # that some may be counted as censoring
    "patients",  # who was left out, or taken for whom
    "columns",  # how they were read, and which were left out
    "missing-values",
    "leakage",
    "odd-values",
    "redundancy",
    "design",  # adjustment, strata, entry and weights
    "covariate-model",
    "hidden-groups",  # unrecorded plates or centres
    "survival-model",
    "convergence",
    "power",
    "method",
    "software",
    "other",  # a plugin's, or from an earlier format
]
Severity = Literal["information", "warning"]
Role = Literal["remark", "fact", "action"]
_WARNING = "Warning"


class Note(str):
    """It is also the text that the user reads, since the interfaces promise strings. The functions below make one.

    Attributes
    ----------
    statement
        Whole sentences. A warning's and an action's start in lower case.
    advice
        Sentences that follow it for the user, but not in a paper.
    columns
        The names of the columns or features that it is about.
    role
        In the methods paragraph, a "fact" stands as it is, an "action" follows "We", and a "remark" is left out.
    """

    kind: Kind
    severity: Severity
    columns: tuple[str, ...]
    role: Role
    statement: str
    advice: str

    def __new__(
        cls, kind: Kind, severity: Severity, columns: Iterable[object], role: Role, statement: str, advice: str
    ) -> Self:
        if severity == "warning" and not statement.startswith(_WARNING):
            opening = f"{_WARNING}: {statement}"
        elif role == "action":
            opening = statement[0].upper() + statement[1:]
        else:
            opening = statement
        made = super().__new__(cls, f"{opening} {advice}" if advice else opening)
        made.kind = kind
        made.severity = severity
        made.columns = tuple(map(str, columns))
        made.role = role
        made.statement = statement
        made.advice = advice
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, tuple(self.fields().values())

    @property
    def is_warning(self) -> bool:
        return self.severity == "warning"

    def fields(self) -> dict[str, Any]:
        """As JSON holds them, and as `Note` takes them."""
        return {
            "kind": self.kind,
            "severity": self.severity,
            "columns": list(self.columns),
            "role": self.role,
            "statement": self.statement,
            "advice": self.advice,
        }

    def restated(self, statement: str) -> "Note":
        return Note(self.kind, self.severity, self.columns, self.role, statement, self.advice)


def remark(kind: Kind, statement: str, columns: Iterable[object] = ()) -> Note:
    return Note(kind, "information", columns, "remark", statement, "")


def warning(kind: Kind, statement: str, columns: Iterable[object] = ()) -> Note:
    """A reason to doubt the result."""
    return Note(kind, "warning", columns, "remark", statement, "")


def fact(
    kind: Kind, statement: str, advice: str = "", columns: Iterable[object] = (), severity: Severity = "information"
) -> Note:
    """Something about the data that a paper should say."""
    return Note(kind, severity, columns, "fact", statement, advice)


def action(
    kind: Kind, statement: str, advice: str = "", columns: Iterable[object] = (), severity: Severity = "information"
) -> Note:
    """Something that was done to the data, starting with its verb."""
    return Note(kind, severity, columns, "action", statement, advice)


def as_note(text: str, role: Role = "remark") -> Note:
    """For plain text from a plugin or an earlier format, whose only sign of a warning is its first word."""
    if isinstance(text, Note):
        return text
    if text.startswith(_WARNING):
        return warning("other", text.removeprefix(f"{_WARNING}: "))
    return Note("other", "information", (), role, str(text), "")


def warnings_among(notes: Iterable[str]) -> list[Note]:
    return [note for note in map(as_note, notes) if note.is_warning]
