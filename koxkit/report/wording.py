"""Sentences about a result that the terminal and the report share."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from koxkit.errors import counted

if TYPE_CHECKING:
    from koxkit.core.result import Result

RATES = {"fdr": "FDR", "modified-fdr": "modified FDR", "pfer": "PFER", "k-fwer": "k-FWER"}
DESCRIPTIVE = "Only the selection carries the guarantee; the other columns describe the evidence."


def headline(result: "Result") -> str:
    verdict = result._verdict
    features = counted(len(result.features), "feature")
    return f"{len(result.selected)} of {features} selected at {RATES[verdict.error_rate]} {verdict.level:g}"


def warnings(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if note.startswith("Warning")]


def facts(result: "Result") -> str:
    return f"{counted(result.n_samples, 'patient')}, {counted(result.n_events, 'event')}, seed {result.seed}"


def repeats(recipe: Mapping[str, Any]) -> str:
    copies = "1 knockoff copy" if recipe["copies"] == 1 else f"{recipe['copies']} knockoff copies"
    return f"{counted(recipe['draws'], 'draw')} of {copies}"


def recipe_line(recipe: Mapping[str, Any]) -> str:
    def brief(part: Mapping[str, Any]) -> str:
        inner = [value["name"] for value in part.values() if isinstance(value, Mapping) and "name" in value]
        return part["name"] + (f" ({', '.join(inner)})" if inner else "")

    return f"{', '.join(brief(recipe[kind]) for kind in ('sampler', 'statistic', 'filter'))}; {repeats(recipe)}"


def methods(result: "Result") -> tuple[str, list[str]]:
    """A paragraph for a paper's methods section, and its references."""
    recipe = result.recipe
    clusters = (
        f" Features correlated by {recipe['cluster']:g} or more were tested as one." if "cluster" in recipe else ""
    )
    handling = f" {result._descriptions.get('handling', '')}".rstrip()
    paragraph = (
        f"We tested {counted(len(result.features), 'feature')} for association with the outcome, each conditional on "
        f"all the others, in {counted(result.n_samples, 'patient')} with {counted(result.n_events, 'event')}, using "
        f"model-X knockoffs for survival data (Candès et al., 2018; Li, Yu and Zhao, 2023) as implemented in koxkit "
        f"{result.versions.get('koxkit', '')}.{clusters} We made {repeats(recipe)} of each feature with "
        f"{result._descriptions['sampler']}, and compared features with their copies by "
        f"{result._descriptions['statistic']}.{handling} Features were selected by {result._verdict.description}, with "
        f"random seed {result.seed}. {result.guarantee}"
    )
    references = [
        "Candès, Fan, Janson and Lv (2018), JRSS B 80, 551-577",
        "Li, Yu and Zhao (2023), CoxKnockoff, Stat, doi:10.1002/sta4.607",
        *result._citations,
        result._verdict.citation,
        "Gimenez and Zou (2019), AISTATS, arXiv:1810.11378" * (recipe["copies"] > 1),
    ]
    return paragraph, sorted(set(references) - {""})
