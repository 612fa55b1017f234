"""The figures, the table of loci and the summary statistics in a result's report."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from koxkit.core import Exhibit
from koxkit_genetics import plots, summary_statistics
from koxkit_genetics.peaks import GENOME_WIDE, LOCUS, loci_among

_PLACE = ["chromosome", "position", "counted_allele", "other_allele"]
_OF_A_SCAN = (
    f"The loci of the variants with p \u2264 {GENOME_WIDE:g}: each lead, and how many such variants lie within "
    f"{LOCUS // 1000} kb of it. The hazard ratio is for one more of the counted allele. No error rate holds for loci."
)
_OF_DISCOVERIES = (
    f"The discoveries, by locus: those within {LOCUS // 1000} kb of a stronger one share its number. The direction is "
    "for more of the counted allele of the likeliest variant. The FDR is over the discoveries, and not over the loci."
)
_OF_QUANTILES = (
    "The same p-values against chance. Many real effects raise \u03bb, as do ancestry and relatives if missed."
)
_OF_STATISTICS = (
    "Every variant's statistics, in the GWAS Catalog's format. The standard error is the log hazard ratio's."
)


class _Views:
    """What the exhibits of one result share. Nothing is worked out until it is needed."""

    def __init__(self, result: Any) -> None:
        self._result = result
        self.is_scan = result.recipe["name"] == "gwas"

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = self._result.table
        heights = table["minus_log10_p"] if self.is_scan else -np.log10(table["marginal_p_value"])
        return table.assign(height=heights).set_index("feature")

    @cached_property
    def _variants(self) -> pd.DataFrame:
        return self._table[self._table["members"] == 1] if "members" in self._table else self._table

    @cached_property
    def _members(self) -> dict[Any, list[Any]]:
        """The variants of each discovery. A scan makes none."""
        return {} if self.is_scan else dict(zip(self._result.selected, self._result.selected_members, strict=True))

    @cached_property
    def _found(self) -> pd.DataFrame:
        """The discoveries, or a scan's significant variants, each with its locus."""
        table = self._table
        found = table[table["p_value"] <= GENOME_WIDE] if self.is_scan else table[table["selected"]]
        found = found.sort_values("height", ascending=False, kind="stable")
        loci = loci_among(found["chromosome"].to_numpy(), found["position"].to_numpy())
        return found.assign(locus=loci + 1, likeliest=found.get("likeliest", found.index))

    def loci(self) -> pd.DataFrame:
        """Tabulate the loci."""
        found = self._found.sort_values("locus", kind="stable")
        if self.is_scan:
            found = found.assign(variants=found.groupby("locus")["locus"].transform("size")).drop_duplicates("locus")
            columns = ["locus", "lead", *_PLACE, "frequency", "hazard_ratio", "p_value", "variants"]
            return found.rename_axis("lead").reset_index()[columns]
        positions = [self._variants["position"][self._members[name]] for name in found.index]
        spans = {
            "from": list(map(min, positions)),
            "to": list(map(max, positions)),
            "variants": list(map(len, positions)),
        }
        columns = ["locus", "chromosome", *spans, "likeliest", "counted_allele", "direction"]
        return found.assign(**spans)[columns].reset_index(drop=True)

    def manhattan(self, figure: Any) -> None:
        """Draw the Manhattan plot."""
        plots.manhattan(figure, self._variants, pd.Index([] if self.is_scan else self._found["likeliest"]))

    def quantiles(self, figure: Any) -> None:
        """Draw the QQ plot."""
        plots.quantiles(figure, self._variants["height"].to_numpy())

    def locus(self, pictured: dict[str, Any], figure: Any) -> None:
        """Draw one of the loci that the run kept the linkage of."""
        features = self._result.features
        variants = self._variants.loc[[features[k] for k in pictured["variants"]]]
        discovered = variants.index.isin([name for members in self._members.values() for name in members])
        plots.locus(figure, variants.assign(r2=pictured["r2"], discovered=discovered), features[pictured["lead"]])

    @cached_property
    def statistics(self) -> bytes:
        """The file of summary statistics."""
        return summary_statistics.summary_statistics(self._table.reset_index())

    def metadata(self) -> bytes:
        """Write what goes with the summary statistics."""
        return summary_statistics.metadata(self._result, self.statistics)


def exhibits_of(result: Any) -> Iterator[Exhibit]:
    """List a result's exhibits. One that was not run on files of genotypes has none."""
    if not result.diagnostics.get("mapped"):
        return
    views = _Views(result)
    pictured = result.diagnostics["loci"]
    yield Exhibit(
        "manhattan.pdf", "Each variant's own association, given the covariates and ancestry.", views.manhattan
    )
    yield Exhibit("qq.pdf", _OF_QUANTILES, views.quantiles)
    if pictured if views.is_scan else result.selected:
        yield Exhibit("loci.csv", _OF_A_SCAN if views.is_scan else _OF_DISCOVERIES, views.loci)
    for number, locus in enumerate(pictured, 1):
        caption = f"The locus of {result.features[locus['lead']]}."
        yield Exhibit(f"locus_{number}.pdf", caption, partial(views.locus, locus))
    if views.is_scan:
        yield Exhibit(summary_statistics.FILE, _OF_STATISTICS, lambda: views.statistics)
        yield Exhibit(f"{summary_statistics.FILE}-meta.yaml", "Fill in its fields that say NR.", views.metadata)
