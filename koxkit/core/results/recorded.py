"""All that is kept of one run, and what kind of run it was. It holds no component and no patient's row."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

from koxkit.core.results.details import Details
from koxkit.core.results.shapes import TREND
from koxkit.core.results.tree import feature_count
from koxkit.data.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Recorded:
    """The fields of a record, and its selection."""

    features: list[Any]
    members: list[list[Any]]
    contrasts: Floats
    n_samples: int
    n_events: int
    seed: int
    recipe: dict[str, Any]
    data_hash: str
    versions: dict[str, str]
    diagnostics: dict[str, Any]
    details: Details

    @property
    def selected(self) -> list[Any]:
        """The selected features, in the order of the input: names, or column numbers for an array.

        Any groups of `hierarchical` follow them, by their names.
        """
        return list(compress(self.features, self.details.verdict.selected))

    @property
    def selected_members(self) -> list[list[Any]]:
        """For each entry of `selected`, the columns of the input that it stands for: one, or those of its group."""
        return list(map(list, compress(self.members, self.details.verdict.selected)))


def doubted(record: Recorded) -> set[int]:
    """Give the numbers of the features that get a warning if they are selected."""
    return {doubt["feature"] for doubt in record.diagnostics.get("doubts", [])}


def trial_of(record: Recorded) -> dict[str, Any] | None:
    """Give the arms and the subgroups, if the result is about the modifiers of a treatment."""
    return (record.details.cohort or {}).get("trial")


def has_knockoffs(record: Recorded) -> bool:
    return len(record.contrasts) > 0


def has_levels(record: Recorded) -> bool:
    """Tell whether a result holds the least level at which each feature is selected."""
    return has_knockoffs(record) or None not in record.details.verdict.smallest_levels


def has_fixed_terms(record: Recorded) -> bool:
    """Tell whether the user fixed a model's terms in advance, and not only its features."""
    return record.details.question == "fixed" and record.details.sought == [TREND]


def has_modules(record: Recorded) -> bool:
    return bool(record.details.loadings)


def single_features(record: Recorded) -> int:
    """Count the features, without any groups of them."""
    return feature_count(record.details.tree.parents) if record.details.tree else len(record.features)


def has_groups(record: Recorded) -> bool:
    """Tell whether nested groups were tested beside the features."""
    return record.details.tree is not None and record.details.tree.correlations[-1] is not None
