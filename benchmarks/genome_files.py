"""Cohorts with real linkage, as PLINK's files. Each chromosome is a mosaic of real haplotypes of one region."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from koxkit_genetics.arrays import Calls
from koxkit_genetics.mosaics import Founders, mosaics
from koxkit_genetics.writing import variants_named, write_bed

from benchmarks.cohorts import Rng
from benchmarks.twin_cohorts import panel
from koxkit.data.arrays import Floats

_FST = 0.03
_Z = 9.0  # of an effect, in a scan without other noise


class Layout(NamedTuple):
    """A cohort's size and design."""

    people: int
    chromosomes: int
    variants: tuple[int, int, int]  # the start, stop and step among the panel's, for each chromosome
    signals: int
    events: float = 0.3
    populations: int = 1  # of which the second has twice the hazard
    siblings: bool = False  # in pairs that share a frailty, with a standard deviation of 1
    named_families: bool = False  # in the .fam
    missing: float = 0.0  # of the calls, and four times as many in the events as in the rest
    on_age: bool = False  # with delayed entry, strata and a covariate, and effects that fade with age


class Written(NamedTuple):
    """The arguments of `select`, and the variants with an effect."""

    options: dict[str, Any]
    signals: set[str]


def _outcome(layout: Layout, of_signals: Floats, others: Floats, rng: Rng) -> tuple[pd.DataFrame, dict[str, Any]]:
    count = layout.people
    if not layout.on_age:
        onset = rng.exponential(np.exp(-of_signals - others))
        end = np.quantile(onset, layout.events)
        return pd.DataFrame({"time": onset.clip(max=end), "event": onset <= end}), {}
    entry = rng.uniform(40, 70, count)
    sex = rng.integers(2, size=count)
    smoking = rng.standard_normal(count)
    risk = of_signals * (2 - entry / 55) + others + 0.5 * smoking
    slope = 0.07 + 0.02 * sex  # of Gompertz's hazard
    wait = np.log1p(slope * rng.exponential(60 * np.exp(-risk - slope * (entry - 55)))) / slope
    end = np.quantile(wait, layout.events)
    table = {"entry": entry, "time": entry + wait.clip(max=end), "event": wait <= end, "sex": sex, "smoking": smoking}
    return pd.DataFrame(table), {"entry": "entry", "strata": "sex", "adjust": "smoking"}


def _lose_calls(file: Path, people: int, chances: Floats, rng: Rng) -> None:
    packed = np.memmap(file, np.uint8, "r+", 3).reshape(-1, -(-people // 4))
    for row in packed:
        lost = np.flatnonzero(rng.random(people) < chances)
        shifts = (2 * (lost % 4)).astype(np.uint8)
        np.bitwise_and.at(row, lost // 4, ~(np.uint8(0b11) << shifts))
        np.bitwise_or.at(row, lost // 4, np.uint8(0b01) << shifts)


def written(layout: Layout, folder: Path, rng: Rng) -> Written:
    """Write genotypes.bed and its companions, and people.tsv, a block at a time."""
    alleles = panel()[0][slice(*layout.variants)]
    positions = panel()[1][slice(*layout.variants)]
    founders = Founders(alleles, np.diff(positions, prepend=positions[0]).astype(float))
    count = layout.chromosomes * len(positions)
    families = np.arange(layout.people) // (1 + layout.siblings)
    populations = families % layout.populations
    signals = rng.choice(count, layout.signals, replace=False)
    acting: list[Calls] = []

    def blocks() -> Any:
        start = 0
        for _ in range(layout.chromosomes):
            for calls in mosaics(founders, populations, _FST, layout.siblings * layout.people // 2, rng):
                acting.extend(calls[signals[(signals >= start) & (signals < start + len(calls))] - start])
                start += len(calls)
                yield calls

    names = [f"rs{number}" for number in range(count)]
    chromosomes = 1 + np.arange(count) // len(positions)
    variants = variants_named(names, chromosomes, np.tile(positions, layout.chromosomes))
    people = pd.DataFrame({"FID": families + 1 if layout.named_families else 0, "IID": np.arange(layout.people)})
    people["IID"] = "P" + people["IID"].astype(str)
    write_bed(folder / "genotypes.bed", people, variants, blocks())

    size = _Z / np.sqrt(layout.events * layout.people)
    of_signals = np.zeros(layout.people)
    for calls in acting:
        of_signals += rng.choice([-size, size]) * (calls - calls.mean()) / calls.std()
    others = np.log(2) * populations + layout.siblings * rng.standard_normal(layout.people)[families]
    table, options = _outcome(layout, of_signals, others, rng)
    if layout.missing:
        weights = 1 + 3 * table["event"].to_numpy()
        _lose_calls(folder / "genotypes.bed", layout.people, layout.missing * weights / weights.mean(), rng)
    table = table.assign(IID=people["IID"], event=table["event"].astype(int)).sample(frac=1, random_state=rng)
    table.to_csv(folder / "people.tsv", sep="\t", index=False)
    files = {"X": str(folder / "people.tsv"), "join": str(folder / "genotypes.bed"), "id": "IID"}
    return Written(files | {"time": "time", "event": "event"} | options, {names[k] for k in signals})
