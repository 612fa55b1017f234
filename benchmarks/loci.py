"""The FDR, coverage and group sizes of `hierarchical` on PLINK's files, beside a scan with clumping.

python -m benchmarks.loci [level|knockoffs] [REPLICATIONS]

It needs `make haplotypes`. Runs are cached in benchmarks/runs/loci.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from koxkit_genetics import Bed, adjacent_groups

import koxkit
from benchmarks.common import mean_and_error, publish, rate_at, replicated, table
from benchmarks.genome_files import Layout, written
from koxkit.core import DataFile

_SEED = 42
_LEVEL = 0.1
_REPLICATIONS = 100
_ARRAY = (0, 6720, 14)  # a variant in every 6 kb or so
_REGION = (1000, 3000, 4)
_GENOME = Layout(6000, 8, _ARRAY, 8)
COHORTS = {
    "One population": _GENOME,
    "Two populations": _GENOME._replace(populations=2),
    "Siblings, with family IDs": _GENOME._replace(siblings=True, named_families=True),
    "Siblings, not declared": _GENOME._replace(siblings=True),
    "On the age scale, 3% missing": _GENOME._replace(on_age=True, missing=0.03),
    "Two populations and siblings, no signal": _GENOME._replace(populations=2, siblings=True, signals=0),
    "30 events, no signal": Layout(3000, 2, _ARRAY, 0, 0.01),
    "One region, 8,000 x 500": Layout(8000, 1, _REGION, 4, 0.7),
    "The same, in two populations": Layout(8000, 1, _REGION, 4, 0.7, populations=2),
    "Every common variant, 8,000 x 3,000": Layout(8000, 1, (3000, 6000, 1), 4),
    "The same in 1,000 people, whose blocks are small": Layout(1000, 1, (3000, 6000, 1), 2, 0.7),
}
_KNOCKOFF_LEVEL = 0.2
_FOR_KNOCKOFFS = Layout(2000, 1, (0, 2800, 14), 10, 0.7)
_HIDDEN_CHAIN = {"sampler": "haplotypes"}
# Each recipe, and whether it is given adjacent groups.
_KNOCKOFFS: dict[str, tuple[Any, bool]] = {
    "haplotypes": (_HIDDEN_CHAIN, False),
    "haplotypes, in adjacent groups": (_HIDDEN_CHAIN, True),
    "the default's Gaussian copies": ("default", False),
    "hierarchical": ("hierarchical", False),
}
# A clump's lead has the first p-value, and its other members the second, with this r squared, within these bases.
_LEAD_P = 5e-8
_MEMBER_P = 0.01
_LINKED = 0.1
_NEAR = 500_000


def clumps(scan: pd.DataFrame, file: Path) -> list[list[str]]:
    """Clump a scan's table as PLINK's --clump does."""
    source = Bed().read(DataFile(file))
    free = scan[scan["p_value"] <= _MEMBER_P].sort_values("p_value")
    names = pd.Index(source.names)
    wanted = np.flatnonzero(names.isin(free["feature"]))
    counts = pd.DataFrame(source.read(wanted), columns=names[wanted])
    counts = ((counts - counts.mean()) / counts.std()).fillna(0)
    found = []
    while len(free) and (lead := free.iloc[0])["p_value"] <= _LEAD_P:
        linkage = (counts[lead["feature"]].to_numpy() @ counts[free["feature"]].to_numpy() / len(counts)) ** 2
        is_near = (free["chromosome"] == lead["chromosome"]) & ((free["position"] - lead["position"]).abs() <= _NEAR)
        is_member = is_near & (linkage >= _LINKED)
        found.append(free["feature"][is_member].tolist())
        free = free[~is_member]
    return found


def scores(groups: list[list[str]], signals: set[str]) -> tuple[float, float, float]:
    """Give the share of some groups that hold no signal, the share of the signals in one, and their median size."""
    false = np.mean([signals.isdisjoint(group) for group in groups]) if groups else 0.0
    covered = len(signals & {name for group in groups for name in group}) / len(signals) if signals else np.nan
    return float(false), covered, float(np.median(list(map(len, groups)))) if groups else np.nan


def _one(replication: int, cohort: str) -> list[tuple[float, float, float]]:
    with TemporaryDirectory() as folder:
        options, signals = written(COHORTS[cohort], Path(folder), np.random.default_rng([_SEED, replication]))
        mapped = koxkit.select(**options, recipe="hierarchical", fdr=_LEVEL, seed=replication)
        variants = mapped.table[mapped.table["feature"].str.fullmatch(r"rs\d+")]
        clumped = clumps(variants.assign(p_value=variants["marginal_p_value"]), Path(options["join"]))
    return [scores(mapped.selected_members, signals), scores(clumped, signals)]


def level(replications: int) -> None:
    rows = []
    for cohort in COHORTS:
        found = replicated(_one, replications, cohort).transpose(1, 2, 0)
        for method, (false, covered, sizes) in zip(("hierarchical", "scan and clump"), found, strict=True):
            size = "-" if np.isnan(covered).all() else f"{np.nanmedian(sizes):.0f}"
            own = {"FDR": rate_at(false, _LEVEL), "covered": mean_and_error(covered), "median size": size}
            rows.append({"cohort": cohort, "method": method} | own)
            print(*rows[-1].values(), sep="  ", flush=True)
    publish("genetics.md", "level", f"At level {_LEVEL}, with {replications} replications:\n\n{table(rows)}")


def _by_knockoffs(replication: int) -> list[tuple[float, float, float]]:
    with TemporaryDirectory() as folder:
        options, signals = written(_FOR_KNOCKOFFS, Path(folder), np.random.default_rng([_SEED, replication]))
        source = Bed().read(DataFile(Path(options["join"])))
        groups = adjacent_groups(pd.DataFrame(source.read(np.arange(len(source.names))), columns=source.names))
        found = [
            koxkit.select(
                **options, recipe=recipe, fdr=_KNOCKOFF_LEVEL, seed=replication, groups=groups if joins else {}
            )
            for recipe, joins in _KNOCKOFFS.values()
        ]
    return [scores(result.selected_members, signals) for result in found]


def knockoffs(replications: int) -> None:
    found = replicated(_by_knockoffs, replications).transpose(1, 2, 0)
    rows = [
        {"method": name, "FDR": rate_at(false, _KNOCKOFF_LEVEL), "covered": mean_and_error(covered)}
        | {"median size": f"{np.nanmedian(sizes):.0f}"}
        for name, (false, covered, sizes) in zip(_KNOCKOFFS, found, strict=True)
    ]
    publish(
        "genetics.md", "knockoffs", f"At level {_KNOCKOFF_LEVEL}, with {replications} replications:\n\n{table(rows)}"
    )


if __name__ == "__main__":
    from benchmarks import loci  # by its real name, so that workers and the cache can find its functions

    for part in sys.argv[1:2] or ["level", "knockoffs"]:
        getattr(loci, part)(int(sys.argv[2]) if sys.argv[2:] else _REPLICATIONS)
