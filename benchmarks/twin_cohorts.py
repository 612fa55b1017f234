"""Cohorts whose features have near twins: repeated assays, variants in linkage, and real tables."""

import gzip
from collections.abc import Callable
from functools import cache, partial

import numpy as np

import koxkit
from benchmarks.cohorts import Case, Rng, chain, planted, with_missing_values
from benchmarks.common import RUNS
from koxkit.data.arrays import Bools, Floats, Ints

HAPLOTYPES = RUNS / "shapeit4/usr/share/doc/shapeit4/examples/test/reference.vcf.gz"  # `make haplotypes` fetches them
_UNCENSORED = 0.7
_RAREST = 0.05  # of the alleles that are kept
_SEGMENT = 200_000  # bases that are copied from one haplotype, on average
_MISCOPIED = 0.002
_FIRST_SAMPLE = 9  # among the fields of a VCF file
_GENES = 1000


def assays(rng: Rng, patients: int = 1000, quantities: int = 40) -> Floats:
    """Each quantity is measured by one to five assays, which correlate at 0.85 to 0.99."""
    of_assay = np.repeat(np.arange(quantities), rng.integers(1, 6, quantities))
    shared = rng.uniform(0.85, 0.99, quantities)[of_assay]
    true = rng.standard_normal((patients, quantities))[:, of_assay]
    return np.sqrt(shared) * true + np.sqrt(1 - shared) * rng.standard_normal(true.shape)


@cache
def panel() -> tuple[Bools, Ints]:
    """The (variants, haplotypes) common alleles of 600 haplotypes of the 1000 Genomes Project, and their positions."""
    with gzip.open(HAPLOTYPES, "rt") as lines:
        records = [line.split() for line in lines if not line.startswith("#")]
    records = [fields for fields in records if len(fields[3]) == len(fields[4]) == 1]
    alleles = np.array([[call[k] == "1" for call in fields[_FIRST_SAMPLE:] for k in (0, 2)] for fields in records])
    frequencies = alleles.mean(axis=1)
    is_common = np.minimum(frequencies, 1 - frequencies) >= _RAREST
    return alleles[is_common], np.array([int(fields[1]) for fields in records])[is_common]


def genotypes(rng: Rng, people: int, variants: slice) -> Floats:
    """Each chromosome is a mosaic of the panel's haplotypes, as in Li and Stephens's (2003) model."""
    alleles, positions = (each[variants] for each in panel())
    source = rng.integers(alleles.shape[1], size=(2, people))
    counts = np.empty((people, len(positions)))
    for variant, distance in enumerate(np.diff(positions, prepend=positions[0])):
        switches = rng.exponential(_SEGMENT, source.shape) < distance
        source[switches] = rng.integers(alleles.shape[1], size=switches.sum())
        counts[:, variant] = np.sum(alleles[variant, source] ^ (rng.random(source.shape) < _MISCOPIED), axis=0)
    return counts


@cache
def _numbers_of(name: str) -> Floats:
    table = koxkit.datasets.load(name)[0].select_dtypes("number").iloc[:, :_GENES]
    return table.fillna(table.median()).to_numpy(float)


def _real(name: str) -> Callable[[Rng], Floats]:
    return lambda rng: _numbers_of(name)


def with_signals(features: Callable[[Rng], Floats], signals: int, size: float, rng: Rng, bent: bool = False) -> Case:
    """Plant signals of `size` over the root of the events. Those that are `bent` act as J shapes."""
    X = features(rng)
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    acting = np.abs(standard.clip(-3, 3) + 0.7) if bent else None
    return planted(rng, X, signals, size / np.sqrt(_UNCENSORED * len(X)), acting)


def _with_gaps(rng: Rng) -> Case:
    case = with_signals(partial(assays, patients=400, quantities=8), 3, 8, rng)
    return with_missing_values(rng, case, 0.1, "outcome")


COHORTS: dict[str, Callable[[Rng], Case]] = {
    "Repeated assays": partial(with_signals, assays, 6, 8),
    "wpbc": partial(with_signals, _real("wpbc"), 4, 8),
    "Genotypes, 8,000 x 500": partial(
        with_signals, partial(genotypes, people=8000, variants=slice(1000, 3000, 4)), 6, 10
    ),
    "Independent features": partial(with_signals, partial(chain, n=600, p=60, rho=0.0), 10, 3.5),
    "Genotypes, 2,000 x 150": partial(
        with_signals, partial(genotypes, people=2000, variants=slice(3000, 3600, 4)), 4, 10
    ),
    "A chain at 0.9": partial(with_signals, partial(chain, n=600, p=100, rho=0.9), 6, 8),
    "NSBCD": partial(with_signals, _real("NSBCD"), 4, 8),
    "MCLcleaned": partial(with_signals, _real("MCLcleaned"), 4, 8),
    "wpbc, J shapes": partial(with_signals, _real("wpbc"), 4, 8, bent=True),
    "Assays, 10% missing by the outcome": _with_gaps,
    "Repeated assays, no signal": partial(with_signals, assays, 0, 0),
    "wpbc, no signal": partial(with_signals, _real("wpbc"), 0, 0),
}
