"""The result of a run: the selection, the evidence, and all that is needed to repeat or refilter it."""

import json
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from koxkit.core.component import coerce, label_of, parts
from koxkit.core.guards import blamed
from koxkit.core.interfaces import Filter, checked_select
from koxkit.core.registry import registry
from koxkit.cox.problem import Problem
from koxkit.data.arrays import Floats
from koxkit.data.cohort import Cohort
from koxkit.data.tables.decoding import decode
from koxkit.errors import RecipeError, StoreError, option
from koxkit.methods.knockoffs.assumptions import relied_on
from koxkit.methods.knockoffs.contest import Contest
from koxkit.modelling import imputation
from koxkit.report import pages, terminal
from koxkit.storage.documents import check_version
from koxkit.storage.writing import write_atomically

if TYPE_CHECKING:
    from koxkit.core.recipe import Recipe

FORMAT, FORMAT_VERSION = "koxkit-result", 1
_CONDITIONS = "patients are independent, and censoring does not depend on the null features"
_COLUMNS = ["feature", "selected", "statistic", "direction", "e_value", "smallest_level", "win_rate"]


@dataclass(frozen=True)
class Verdict:
    """All that depends on the filter. Lists follow the order of the features."""

    error_rate: str
    level: float
    claim: str
    description: str
    citation: str
    threshold: float | None
    why_empty: str
    selected: list[bool]
    e_values: list[float | None]
    smallest_levels: list[float | None]

    @classmethod
    def of(cls, rule: Filter, contrasts: Floats, copies: int) -> Self:
        selection = checked_select(rule, contrasts, copies)
        with blamed(rule):
            smallest, claim = rule.smallest_levels(contrasts, copies), rule.guarantee()
        e_values = np.full(len(smallest), np.nan) if selection.e_values is None else selection.e_values
        finite = selection.threshold is not None and np.isfinite(selection.threshold)
        why_empty = f"Nothing was selected. {selection.why_empty}".strip()
        return cls(
            rule.error_rate,
            rule.level,
            claim,
            rule.describe(),
            rule.citation,
            selection.threshold if finite else None,
            "" if selection.selected.any() else why_empty,
            selection.selected.tolist(),
            *([None if np.isnan(value) else value for value in part.tolist()] for part in (e_values, smallest)),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a run found. Make one with `koxkit.select`, `Recipe.run` or `Result.load`.

    Attributes
    ----------
    features
        Every feature's name, in the order of the input.
    members
        For each feature, the columns of the input that it stands for.
    contrasts
        (draws, features): by how much the original beat its copies, or lost to one if negative.
    n_samples, n_events
        The patients and events analysed.
    seed
        The seed, whether given or drawn.
    recipe
        The recipe in its plain form. ``Recipe.from_dict`` rebuilds it.
    data_hash
        SHA-256 of the numbers analysed.
    versions
        Of Python, koxkit, its plugins and its numerical libraries.
    diagnostics
        The checks on the first draw's copies, and any doubts whether a feature is from baseline.
    """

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
    _verdict: Verdict
    _directions: list[str]
    _marginal: list[float]
    _assumption: str
    _descriptions: dict[str, str]
    _citations: list[str]
    _tuning: dict[str, Any] | None
    _remarks: list[str]

    @property
    def selected(self) -> list[Any]:
        """The selected features, in the order of the input: names, or column numbers for an array."""
        return [name for name, chosen in zip(self.features, self._verdict.selected, strict=True) if chosen]

    @property
    def table(self) -> pd.DataFrame:
        """The evidence, one row a feature, strongest first."""
        verdict, statistic = self._verdict, self.contrasts.mean(axis=0)
        e_values, smallest = np.array(verdict.e_values, float), np.array(verdict.smallest_levels, float)
        wins = (self.contrasts > 0).mean(axis=0)
        columns = [self.features, verdict.selected, statistic, self._directions, e_values, smallest, wins]
        keys = verdict.selected, -np.nan_to_num(smallest, nan=np.inf), np.nan_to_num(e_values), wins, statistic
        order = np.lexsort((self._marginal, *keys[::-1]))[::-1]
        return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))).iloc[order].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """All that was assumed, left out or worth a warning."""
        doubts = [
            doubt["note"] for doubt in self.diagnostics.get("doubts", []) if self._verdict.selected[doubt["feature"]]
        ]
        return [*self._remarks, *doubts, *filter(None, [self._verdict.why_empty])]

    @property
    def guarantee(self) -> str:
        """What is guaranteed, and on what assumptions."""
        return f"{self._verdict.claim}, provided that {self._assumption}; and that {_CONDITIONS}."

    def refilter(self, filter: Any = None, *, fdr: float | None = None) -> Self:
        """The result under another filter or another FDR level, with no refit.

        The guarantee holds for a filter and level that were chosen without looking at the result.
        """
        rule = at_fdr(coerce(Filter, self.recipe["filter"] if filter is None else filter), fdr)
        for need in ("copies", "draws"):
            if self.recipe[need] > 1 and need not in rule.supports:
                raise RecipeError(f"The {label_of(rule)} does not support several {need}, which this result has.")
        said = "The filter was changed after the run. Its guarantee holds only if that choice ignored the result."
        return replace(
            self,
            recipe=self.recipe | {"filter": rule.to_dict()},
            _verdict=Verdict.of(rule, self.contrasts, self.recipe["copies"]),
            _remarks=list(dict.fromkeys([*self._remarks, said])),
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON holds it."""
        table = self.table.astype(object)
        readable = {"selected": self.selected, "guarantee": self.guarantee, "notes": self.notes}
        stored = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        stored |= {"verdict": asdict(self._verdict), "contrasts": self.contrasts.tolist()}
        rows = table.where(table.notna(), None).to_dict("records")
        return {"format": FORMAT, "version": FORMAT_VERSION, **readable, "table": rows, **stored}

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result as one JSON file."""
        write_atomically({Path(path): pages.as_json(self)}, overwrite)

    def export(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json, table.csv, recipe.toml and report.html into a folder."""
        write_atomically({Path(folder, name): make(self) for name, make in pages.RESULT_FILES.items()}, overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote, or a folder that `export` wrote. No plugin is needed."""
        file = Path(path, "result.json") if Path(path).is_dir() else Path(path)
        try:
            plain = json.loads(decode(file.read_bytes(), None, []))
            if plain["format"] != FORMAT:
                raise KeyError("format")
            check_version(plain["version"], FORMAT_VERSION, f"'{file}'", StoreError)
            stored = {field.name: plain[field.name.lstrip("_")] for field in fields(cls)}
            contrasts = np.array(plain["contrasts"], dtype=float).reshape(plain["recipe"]["draws"], -1)
            stored.update(_verdict=Verdict(**plain["verdict"]), contrasts=contrasts)
            result = cls(**stored)
            if result.selected != plain["selected"] or len(result.table) != len(result.features):
                raise ValueError("its parts disagree")
        except OSError as error:
            raise StoreError(f"Cannot read the result '{file}': {error.strerror}.") from None
        except (KeyError, TypeError, ValueError) as error:
            raise StoreError(f"'{file}' is damaged, or is not a koxkit result ({error!r}).") from None
        return result

    def __repr__(self) -> str:
        return terminal.as_text(terminal.result_view(self))

    def _repr_html_(self) -> str:
        return pages.notebook_view(self)


def at_fdr(rule: Filter, fdr: float | None) -> Filter:
    if fdr is not None and rule.error_rate not in ("fdr", "modified-fdr"):
        raise RecipeError(f"The {label_of(rule)} does not bound an FDR. Set its '{rule.level_field}' instead.")
    return rule if fdr is None else rule.at(fdr)


def _directions(cohort: Cohort, effects: Floats) -> list[str]:
    """Which way each feature moves the hazard. A feature of several columns names its strongest."""
    groups, directions = cohort.covariates.groups, [""] * len(cohort.features)
    used = np.flatnonzero(effects)
    for column in used[np.argsort(np.abs(effects[used]))]:
        name, feature = cohort.columns[column], str(cohort.features[groups[column]])
        detail = "" if name == feature else f" ({name.removeprefix(feature + '=')})"
        directions[groups[column]] = ("higher" if effects[column] > 0 else "lower") + " hazard" + detail
    return directions


def _doubts(cohort: Cohort) -> list[dict[str, Any]]:
    """The warnings that some features are to get if they are selected, under this filter or another."""
    return [
        {
            "feature": number,
            "note": f"Warning: '{label}' is selected, but {cohort.doubts[label]}. If it was not known at baseline, "
            f"leave it out with {option('exclude')}: it hides the real effects.",
        }
        for number, labels in enumerate(cohort.members)
        for label in labels
        if label in cohort.doubts
    ]


def _marginal(cohort: Cohort) -> list[float]:
    """The size of each feature's own score for the outcome. It only breaks ties in the table's order."""
    values, problem = cohort.covariates.values, Problem(np.zeros((len(cohort.outcome), 1)), cohort.outcome)
    residuals = np.empty(len(values))
    residuals[problem.order] = problem.loss(np.zeros(len(values)))[1]
    strongest = np.zeros(len(cohort.features))
    np.maximum.at(strongest, cohort.covariates.groups, np.abs(residuals @ values) / values.std(axis=0))
    return strongest.round(6).tolist()


def _tuning(contest: Contest, cohort: Cohort) -> dict[str, Any] | None:
    """The first draw's tuning curve, and the paths of its largest coefficients."""
    if (tuning := contest.tuning) is None:
        return None
    paths = []
    for rank in np.argsort(-np.abs(tuning.path[[-1]].toarray()[0][contest.slots]), axis=None)[:60]:
        version, column = divmod(int(rank), contest.slots.shape[1])
        if (coef := tuning.path[:, [contest.slots[version, column]]].toarray()[:, 0]).any():
            feature = int(cohort.covariates.groups[column])
            paths.append({"feature": feature, "copy": version > 0, "coef": coef.round(6).tolist()})
    return {"alphas": tuning.alphas.tolist(), "deviance": tuning.deviance.tolist(), "best": tuning.best, "paths": paths}


def _versions(recipe: "Recipe") -> dict[str, str]:
    providers = [name for part in parts(recipe) for name in registry().claims.get((part.kind, part.name), {})]
    versions = {"python": platform.python_version()}
    for name in dict.fromkeys(["koxkit", *providers, "numpy", "scipy", "numba", "scikit-learn", "pandas"]):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def assemble(
    recipe: "Recipe",
    cohort: Cohort,
    contests: Sequence[Contest],
    seed: int,
    digest: str,
    diagnostics: dict[str, Any],
    notes: list[str],
    handling: str,
) -> Result:
    contrasts = np.array([contest.contrasts for contest in contests])
    citations = [part.citation for part in parts(recipe) if part.citation and part is not recipe.filter]
    if cohort.gaps is not None and not cohort.medians:
        citations.append(imputation.CITATION)
    return Result(
        features=cohort.features,
        members=cohort.members,
        contrasts=contrasts,
        n_samples=len(cohort.outcome),
        n_events=int(cohort.outcome.event.sum()),
        seed=seed,
        recipe=recipe.to_dict(),
        data_hash=digest,
        versions=_versions(recipe),
        diagnostics=diagnostics | {"doubts": _doubts(cohort)},
        _verdict=Verdict.of(recipe.filter, contrasts, recipe.copies),
        _directions=_directions(cohort, np.mean([contest.effects for contest in contests], axis=0)),
        _marginal=_marginal(cohort),
        _assumption=relied_on(recipe.sampler, cohort, recipe.cluster is not None),
        _descriptions={
            "sampler": recipe.sampler.describe(),
            "statistic": recipe.statistic.describe(),
            "handling": handling,
        },
        _citations=citations,
        _tuning=_tuning(contests[0], cohort),
        _remarks=notes,
    )
