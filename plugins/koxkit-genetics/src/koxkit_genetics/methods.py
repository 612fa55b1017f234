"""The methods that `marginal` and `hierarchical` are, on files of genotypes."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from koxkit.core import Cohort, Exhibit, Findings, Outcome, SourcePart, Specialist, Survey
from koxkit_genetics.files import Genotypes


class _OnGenotypes(Specialist):
    source = Genotypes
    independent_units = "families"
    supports = frozenset({"adjust", "strata", "entry", "clusters", "gaps"})
    example_design: ClassVar[Any] = {"name": "genome", "n": 2000, "p": 100, "signals": 3}
    min_count: Annotated[int, Field(ge=1, le=1_000_000)] = 10
    """A file's variant is left out with fewer copies of its rarer allele, among the people who are analysed."""
    min_frequency: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """Or with a lower frequency of it."""
    max_missing: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    """Or with a larger share of its calls missing: in everyone, or plainly in those with the event."""
    components: Annotated[int, Field(ge=0, le=100)] = 40
    """The most principal components to adjust for. Those that the adjusted covariates hold are left out."""

    def survey(self, parts: Sequence[SourcePart], outcome: Outcome) -> Survey:
        from koxkit_genetics.quality import Limits, surveyed

        return surveyed(parts, outcome.event, Limits(self.min_frequency, self.min_count, self.max_missing))

    @classmethod
    def exhibits(cls, result: Any) -> Iterable[Exhibit]:
        from koxkit_genetics.exhibits import exhibits_of

        return exhibits_of(result)


class Gwas(_OnGenotypes):
    """The usual scan of genotypes: each variant alone, given the covariates and ancestry, and allowing for relatives.

    It is what `marginal` runs on a PLINK file. It finds what is associated with the outcome, and so also every variant
    that is linked to a cause.

    Examples
    --------
    >>> import koxkit
    >>> from koxkit_genetics import Genome
    >>> (cause,) = Genome(n=1000, p=60, signals=1).write("scanned", seed=0)
    >>> outcome = {"id": "IID", "time": "years", "event": "event"}
    >>> result = koxkit.select("scanned/people.tsv", join="scanned/chr1.bed", recipe=Gwas(), **outcome)
    >>> cause in result.selected
    True
    """

    name = "gwas"
    stands_for = "marginal"
    citation = "Benjamini and Hochberg (1995), JRSS B 57, 289-300"

    def describe(self) -> str:
        return "a Cox score test of each variant alone, with Benjamini and Hochberg's correction"

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        from koxkit_genetics.findings import of_scan
        from koxkit_genetics.study import prepared

        return of_scan(cohort, prepared(cohort, self.components, rng), level)


class Loci(_OnGenotypes):
    """Fine-mapping: single variants where the data can tell them apart, and otherwise the smallest linked groups.

    It is what `hierarchical` runs on a PLINK file. Each is tested given its neighbours, the covariates and ancestry.

    Examples
    --------
    >>> import koxkit
    >>> from koxkit_genetics import Genome
    >>> (cause,) = Genome(n=2000, p=60, signals=1).write("mapped", seed=0)
    >>> outcome = {"id": "IID", "time": "years", "event": "event"}
    >>> result = koxkit.select("mapped/people.tsv", join="mapped/chr1.bed", recipe=Loci(), fdr=0.1, **outcome)
    >>> any(cause in members for members in result.selected_members)
    True
    """

    name = "loci"
    stands_for = "hierarchical"
    error_rate = "fdr"
    citation = "Ramdas, Barber, Wainwright and Jordan (2019), Annals of Statistics 47, 2790-2821"

    def describe(self) -> str:
        return (
            "distilled conditional randomisation tests over a tree of variants and groups, with a weighted and "
            "adaptive form of Benjamini and Hochberg's correction"
        )

    def assumption(self) -> str:
        return (
            "linkage is local, and linear regression or the guide allows for it; that the covariates and components "
            "hold any ancestry that bears on the outcome; that relatives raise all variances alike; and that the tests "
            "have their estimated tails, and depend only weakly on each other (an approximation)"
        )

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        from koxkit_genetics.findings import of_mapping
        from koxkit_genetics.study import prepared

        return of_mapping(cohort, prepared(cohort, self.components, rng), level)
