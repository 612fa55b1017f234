"""The discoveries on a tree of features, as tables and in words."""

import pandas as pd

from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, single_features
from koxkit.errors import counted
from koxkit.report.naming import shown
from koxkit.report.tables import cell

TITLE = "Selected groups: some member of each bears on the outcome, but the data cannot show which."


def selected_groups(result: Record) -> list[int]:
    """Give the numbers of the selected groups, the strongest first."""
    if not has_groups(result):
        return []
    count = single_features(result)
    return [node for node in ranking(result)[: len(result.selected)].tolist() if node >= count]


def discoveries_in_words(result: Record) -> str:
    """Count the single features and the groups that were selected."""
    groups = len(selected_groups(result))
    counts = {"single feature": len(result.selected) - groups, "group": groups}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)


def groups_text(result: Record, most_members: int | None = None) -> pd.DataFrame:
    """Tabulate as text the selected groups, each with its members or the first so many."""
    tree = result.details.tree
    rows = []
    for node in selected_groups(result):
        assert tree is not None
        labels = [cell(shown(result, member)) for member in result.members[node]]
        members = ", ".join(labels[:most_members])
        if most_members is not None and len(labels) > most_members:
            members += f" and {len(labels) - most_members:,} more"
        likeliest = cell(shown(result, result.features[tree.likeliest[node]]))
        rows.append([cell(shown(result, result.features[node])), members, f"{tree.correlations[node]:.2f}", likeliest])
    return pd.DataFrame(rows, columns=["group", "members", "mean correlation", "likeliest"])


def group_members(result: Record) -> pd.DataFrame:
    """List every member of every selected group, for a file."""
    tree = result.details.tree
    assert tree is not None
    rows = [
        (result.features[node], member, tree.correlations[node], member in result.members[tree.likeliest[node]])
        for node in selected_groups(result)
        for member in result.members[node]
    ]
    return pd.DataFrame(rows, columns=["group", "member", "correlation", "likeliest"])
