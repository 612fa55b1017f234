"""A study: what to simulate, what to compare, and how many times."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, NonNegativeInt

from koxkit.core import Design, Method
from koxkit.core.code_identity import fingerprint_of
from koxkit.core.component import Parameters
from koxkit.core.provenance import versions_behind
from koxkit.data.documents import check_version, read_toml
from koxkit.errors import RecipeError, counted, suggestion
from koxkit.report.progress import progress
from koxkit.runtime.fingerprints import Fingerprint
from koxkit.runtime.limits import MOST_REPLICATIONS
from koxkit.runtime.resources import workers
from koxkit.runtime.seeds import settle_seed
from koxkit.runtime.versions import versions_of
from koxkit.studies.entries import described, earlier_filed_under, filed_under, key_of, seed_key, setting_key
from koxkit.studies.execution import on_dask, on_joblib
from koxkit.studies.grids import Entrant, checked_levels, designs_in, entrants_in
from koxkit.studies.layout import TAKEN, Layout
from koxkit.studies.measures import measures_in
from koxkit.studies.replication import Task
from koxkit.studies.store import MEASURES, Store, writing
from koxkit.studies.summary import StudyResults

FORMAT_VERSION = 1
_KEYS = ("designs", "methods", "replications", "seed", "agreement", "levels", "measures", "keep_evidence")
_REFUSAL = f"{RecipeError.__name__}: "


class _Counts(Parameters):
    model_config = ConfigDict(title="study")
    replications: Annotated[int, Field(gt=0, le=MOST_REPLICATIONS)]
    seed: NonNegativeInt | None
    agreement: bool
    keep_evidence: bool


class _Entered(list[Entrant]):
    """A label's methods, as a study's file has already spelled them out."""


def _refuse_what_cannot_run(kept: Store, layout: Layout) -> None:
    """Stop at a method that was refused in the first replication of every setting, which no other cohort would mend."""
    errors: dict[str, list[str]] = {}
    for labels, cell in layout.cells():
        errors.setdefault(labels["method"], []).extend(kept.errors(cell._replace(replications=1)) or [""])
    is_shared = len(errors) > 1 and len(set(map(frozenset, errors.values()))) == 1  # as a design's fault is
    for label, own in errors.items():
        if all(error.startswith(_REFUSAL) for error in own):
            verdict = "No method can run." if is_shared else f"'{label}' can run in none of the study's settings."
            raise RecipeError(f"{verdict} {own[0].removeprefix(_REFUSAL)}")


class Study:
    """Methods compared on simulated cohorts.

    Names and parameters are checked on construction. A method that every setting refuses stops the run after its first
    replication.

    Parameters
    ----------
    designs
        Designs, or dicts with a ``name``, parameters and perhaps a ``grid`` of lists to cross.
    methods
        For each label: anything that `koxkit.select` takes as its recipe, or
        ``{"recipe": one of those, "fdr": level}``. That may have a ``grid`` of the method's parameters.
    replications
        Cohorts for each setting.
    seed
        With the setting and the replication, it fixes all randomness. Without one, a seed is drawn and
        kept in the store.
    agreement
        Run each method with a second seed too, to measure how far two runs agree.
    labels
        One for each setting, for tables and figures to show in place of its parameters.
    levels
        At each of which every method runs, unless its table gives an ``fdr``. A method that gives each feature's least
        level is fitted once, and so is a knockoff recipe that does not adapt to the level.
    measures
        Further ones: centiles of the false discovery proportion, such as "fdp_75"; or functions from one replication's
        rows of `StudyResults.evidence` to a number. A dict names each.
    keep_evidence
        Keep each replication's p-values and statistics. A function among the measures turns this on.

    Examples
    --------
    >>> study = Study([{"name": "ar1", "n": 80, "p": 8, "signals": 2}], {"test": "guided"}, replications=2, seed=0)
    >>> study.run("comparison").summary["replications"].tolist()
    [2]
    """

    def __init__(
        self,
        designs: Sequence[Design | Mapping[str, Any] | str],
        methods: Mapping[str, Any],
        *,
        replications: int = 100,
        seed: int | None = None,
        agreement: bool = True,
        labels: Sequence[str] | None = None,
        levels: Sequence[float] | None = None,
        measures: Sequence[Any] | Mapping[str, Any] = (),
        keep_evidence: bool = False,
    ) -> None:
        self._measures = measures_in(measures, MEASURES, TAKEN)
        keep_evidence = keep_evidence or bool(self._measures.functions)
        self._counts = _Counts(replications=replications, seed=seed, agreement=agreement, keep_evidence=keep_evidence)
        if not isinstance(designs, list | tuple) or not designs:
            raise RecipeError("A study needs a list of designs: [[designs]] in TOML.")
        if not isinstance(methods, Mapping) or not methods:
            raise RecipeError("A study needs methods, each under a label: [methods] in TOML.")
        shared = None if levels is None else checked_levels(levels)
        self._entrants: list[Entrant] = []
        for label, entry in methods.items():
            self._entrants += entry if isinstance(entry, _Entered) else entrants_in(str(label), entry, shared)
        if len({(each.label, each.method.level) for each in self._entrants}) < len(self._entrants):
            raise RecipeError("Two of the methods have one label. Take repeated values out of their grids.")
        self._designs = [design for entry in designs for design in designs_in(entry)]
        self._labels = [] if labels is None else list(map(str, labels))
        if labels is not None and not len(self._labels) == len(set(self._labels)) == len(self._designs):
            raise RecipeError(f"The study has {counted(len(self._designs), 'setting')}. Give each a label of its own.")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML file. Paths within it are taken from its folder."""
        plain = read_toml(path, "study")
        folder = Path(path).parent
        check_version(plain.pop("version", 1), FORMAT_VERSION, "The study", RecipeError)
        if unknown := [key for key in plain if key not in _KEYS]:
            raise RecipeError(f"A study has no key '{unknown[0]}'. {suggestion(unknown[0], _KEYS)}")
        methods = plain.pop("methods", None)
        if isinstance(methods, dict):
            levels = checked_levels(plain["levels"]) if "levels" in plain else None
            methods = {label: _Entered(entrants_in(label, entry, levels, folder)) for label, entry in methods.items()}
        centiles, functions = measures_in(plain.pop("measures", []), MEASURES, TAKEN, folder)
        plain["measures"] = {f"fdp_{centile}": f"fdp_{centile}" for centile in centiles} | functions
        designs = plain.pop("designs", None)
        if isinstance(designs, list):
            designs = [design.relative_to(folder) for entry in designs for design in designs_in(entry)]
        return cls(designs, methods, **plain)

    def _seed(self, kept: Store) -> int:
        """Give the study's own seed, or else the one that its store began with, or else a new one."""
        earlier = kept.plan()
        if self._counts.seed is None and earlier:
            return settle_seed(earlier.get("seed"))
        return settle_seed(self._counts.seed)

    def _key(self, identity: Mapping[str, Any], seed: int) -> str:
        return key_of([identity, seed, self._counts.agreement])

    def _plan(self, designs: Mapping[str, Design], seed: int) -> dict[str, Any]:
        settings = [{"key": key, "design": design.to_dict()} for key, design in designs.items()]
        if self._labels:
            labels = dict(zip(map(id, self._designs), self._labels, strict=True))
            for setting, design in zip(settings, designs.values(), strict=True):
                setting["label"] = labels[id(design)]
        return self._counts.to_dict() | {
            "seed": seed,
            "koxkit": versions_of(["koxkit"])["koxkit"],
            "versions": versions_behind(self._designs, [each.method for each in self._entrants]),
            "settings": settings,
            "methods": [
                {"key": self._key(filed_under(each.method), seed), "label": each.label, **described(each.method)}
                | {"family": each.family, "varied": each.varied}
                for each in self._entrants
            ],
            "centiles": self._measures.centiles,
            "measures": list(self._measures.functions),
        }

    def _tasks(
        self, kept: Store, designs: dict[str, Design], methods: dict[str, Method], seed: int, retry_failed: bool
    ) -> Iterator[Task]:
        """Yield what is still to do, replication by replication, so that a part of a study covers every setting."""
        counts = self._counts
        seeded_as = {setting: seed_key(design) for setting, design in designs.items()}

        @cache
        def fingerprint(setting: str, *keys: str) -> Fingerprint:
            return fingerprint_of([designs[setting], *(methods[key] for key in keys)])

        for replication, (setting, design) in product(range(counts.replications), designs.items()):
            done = kept.finished(setting, replication, not retry_failed, counts.keep_evidence)
            if due := {key: method for key, method in methods.items() if key not in done}:
                yield Task(
                    setting=setting,
                    seeded_as=seeded_as[setting],
                    design=design,
                    replication=replication,
                    methods=due,
                    seed=seed,
                    agreement=counts.agreement,
                    fingerprint=fingerprint(setting, *due),
                    keeps_evidence=counts.keep_evidence,
                )

    def run(
        self, out: str | PathLike[str], *, n_jobs: int | None = 1, scheduler: Any = None, retry_failed: bool = False
    ) -> StudyResults:
        """Compute whatever the store still lacks.

        Parameters
        ----------
        n_jobs
            Processes on this machine; -1 uses every core.
        scheduler
            A Dask scheduler's address, or a client, to run there instead.
        retry_failed
            Also rerun the replications that are stored as failures.
        out
            The folder of the store.

        Returns
        -------
        StudyResults
        """
        processes = workers(n_jobs)
        designs = {setting_key(design): design for design in self._designs}
        with writing(Path(out)) as kept:
            seed = self._seed(kept)
            methods = {self._key(filed_under(each.method), seed): each.method for each in self._entrants}
            for (setting, design), (key, method) in product(designs.items(), methods.items()):
                earlier = earlier_filed_under(method, design)
                if earlier is not None:
                    kept.inherit(setting, self._key(earlier, seed), key)
            layout = Layout(self._plan(designs, seed))
            kept.set_plan(layout.plan)
            kept.set_measured([])

            due = Counter(task.replication for task in self._tasks(kept, designs, methods, seed, retry_failed))
            if not due[0]:
                _refuse_what_cannot_run(kept, layout)
            tasks = self._tasks(kept, designs, methods, seed, retry_failed)
            finished = on_joblib(tasks, processes) if scheduler is None else on_dask(tasks, scheduler)
            with closing(finished), progress("Replications", due.total()) as advance:
                for rows in finished:
                    kept.add(rows)
                    advance()
                    due[rows[0].replication] -= 1
                    if rows[0].replication == 0 == due[0]:
                        _refuse_what_cannot_run(kept, layout)
            kept.set_measured(each[1:] for each in layout.measured(kept, self._measures.functions))
        return StudyResults(out, designs=self._designs)
