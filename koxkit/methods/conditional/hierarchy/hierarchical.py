"""The recipe `hierarchical`. docs/hierarchical.md gives the reasons for its rules."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from koxkit.core import Cohort, Findings, note
from koxkit.core.component import label_of
from koxkit.core.findings import GroupedFindings
from koxkit.core.results.tree import Tree, selected_at
from koxkit.errors import counted, listing
from koxkit.methods.conditional.corrections import LARGEST_P, StepUp
from koxkit.methods.conditional.guided import Guided
from koxkit.methods.conditional.hierarchy.clustering import clusters_of
from koxkit.methods.conditional.hierarchy.gains import all_weighed, worth_testing
from koxkit.methods.conditional.hierarchy.given import flattened, groups_in, sets_in_file, sets_in_table
from koxkit.methods.conditional.hierarchy.likeness import Likeness
from koxkit.methods.conditional.nodes import Group, Nodes
from koxkit.methods.conditional.recipe import Run
from koxkit.methods.recording import direction_in_words
from koxkit.notes import warning

_SOURCES = (
    "Katsevich, Sabatti and Bogomolov (2023), JASA 118, 165-176",
    "Bogomolov and Nandi (2025), arXiv:2509.15444",
    "Simes (1986), Biometrika 73, 751-754",
)
_OF_GROUPS = (
    "Each member of a group was tested given all the features outside it, and their p-values were combined by Simes's "
    "rule. Only the innermost of the features and groups that passed were reported, and counted by the correction."
)
_OF_MEMBERS = "the tests of a group's members depend on each other positively (an approximation)"


def _named_apart(groups: list[Group], features: list[Any]) -> Iterator[Group]:
    """Mark a group's name where a feature or an earlier group has it."""
    taken = set(map(str, features))
    for group in groups:
        name = group.name
        while name in taken:
            name += " (group)"
        taken.add(name)
        yield group._replace(name=name)


def _warn_of_untested(run: Run) -> None:
    groups = run.plan.nodes.groups
    weights = run.found.weights[len(run.kind.cohort.features) :]
    if names := [group.name for group, weight in zip(groups, weights, strict=True) if not weight]:
        statement = (
            f"the groups {listing(names, 10)} could not be tested: the other columns determine them, or they have too "
            "many members for so few patients. What lies within them was tested."
        )
        note(warning("redundancy", statement, names))


class Hierarchical(Guided):
    """Reports single features where the data can tell them apart, and otherwise the smallest groups that hold a signal.

    It is `guided` on a tree of the features. Each feature and group is tested given all outside it, and the FDR is
    controlled over the innermost that pass, by Focused BH (Katsevich, Sabatti and Bogomolov, 2023).

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> X["months"] = 12 * X["age"]
    >>> result = koxkit.select(X, y, recipe=Hierarchical(), fdr=0.05, seed=0)
    >>> ["age", "months"] in result.selected_members
    True
    """

    name = "hierarchical"
    tree: dict[str, list[str | int]] | str | None = None
    """Your own groups, which must be nested or disjoint: a dict of them, which may hold further dicts; a table with the
    features and then a column for each level; or the path of such a table, or of a GMT file. By default the features
    are clustered."""

    @field_validator("tree", mode="before")
    @classmethod
    def _as_sets(cls, value: Any) -> Any:
        if isinstance(value, pd.DataFrame | pd.Series):
            has_names = isinstance(value, pd.Series) or not pd.api.types.is_integer_dtype(value.index)
            return sets_in_table(value.reset_index() if has_names else value)
        if isinstance(value, Mapping):
            return flattened(value)
        return str(value) if isinstance(value, Path) else value

    @model_validator(mode="after")
    def _can_count_groups(self) -> Self:
        if type(self.parts.correction).smallest_levels is not StepUp.smallest_levels:
            raise ValueError(
                f"the {label_of(self.parts.correction)} cannot allow for nested groups. Use 'weighted-bh', "
                "'reshaped-bh' or 'bh'"
            )
        return self

    def relative_to(self, folder: Path) -> Self:
        """Read the tree in place of its path, so that a result or a store holds what was used."""
        if isinstance(self.tree, str):
            return self.replace(tree=sets_in_file(folder / Path(self.tree).expanduser()))
        return self

    def in_words(self, tests: str) -> str:
        return f"{super().in_words(tests)}, over a tree of features and groups"

    def _groups(self, cohort: Cohort, rng: np.random.Generator) -> tuple[list[Group], str]:
        """Give the groups to test, and a sentence on where they came from."""
        likeness = Likeness(cohort, rng)
        if isinstance(self.tree, dict):
            groups = all_weighed(groups_in(cohort, self.tree), likeness)
            return groups, f"We also tested {counted(len(groups), 'predefined group')} of features."
        groups = worth_testing(clusters_of(likeness), likeness, cohort.features)
        if not groups:
            return groups, "No features were alike enough to gain from being tested as a group."
        return groups, (
            "Without reference to the outcome, the features were clustered by their correlations and partial "
            f"correlations, which gave {counted(len(groups), 'group')} to test."
        )

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        if isinstance(self.tree, str):
            return self.relative_to(Path()).select(cohort, level, rng)
        groups, origin = self._groups(cohort, deepcopy(rng))  # a copy, so as to move none of the tests
        nodes = Nodes(cohort, list(_named_apart(groups, cohort.features)))
        run = self.run(cohort, nodes, rng)
        _warn_of_untested(run)
        correction = self.parts.correction
        assert isinstance(correction, StepUp)
        smallest = correction.on_tree(run.evidence, nodes.parents)
        tree = _tree_of(run)
        findings = self.findings(run, smallest, selected_at(level, smallest, tree), level)
        return GroupedFindings(
            **vars(_about_groups(findings, origin, bool(groups))),
            tree=tree,
            group_names=nodes.names[len(cohort.features) :],
            group_directions=list(_directions(run)),
        )


def _about_groups(findings: Findings, origin: str, has_groups: bool) -> Findings:
    if not has_groups:
        return replace(findings, handling=f"{origin} {findings.handling}")
    return replace(
        findings,
        handling=f"{origin} {_OF_GROUPS} {findings.handling}",
        assumptions=[*findings.assumptions, _OF_MEMBERS],
        citations=[*findings.citations, *_SOURCES],
    )


def _likeliest(run: Run, node: int) -> int:
    """Find the member that led its group in most of the completed tables."""
    nodes = run.plan.nodes
    column = nodes.columns[node][run.found.leads[nodes.places[node]].argmax()]
    return int(run.kind.cohort.covariates.groups[column])


def _tree_of(run: Run) -> Tree:
    nodes = run.plan.nodes
    correlations = [*(None for _ in run.kind.cohort.features), *(group.correlation for group in nodes.groups)]
    return Tree(nodes.parents.tolist(), correlations, [_likeliest(run, node) for node in range(len(nodes))])


def _directions(run: Run) -> Iterator[str]:
    """Say which way each group's likeliest member moves the risk, if the group has some evidence."""
    cohort = run.kind.cohort
    nodes = run.plan.nodes
    risk = run.kind.working_model(run.plan.model).risk
    for node in range(len(cohort.features), len(nodes)):
        columns = nodes.columns[node]
        trends = run.found.trends[nodes.places[node]] * (cohort.covariates.groups[columns] == _likeliest(run, node))
        strongest = np.abs(trends).argmax()
        if trends[strongest] and run.found.p_values[node] <= LARGEST_P:
            yield direction_in_words(cohort.terms[columns[strongest]], trends[strongest], risk, alone=False)
        else:
            yield ""
