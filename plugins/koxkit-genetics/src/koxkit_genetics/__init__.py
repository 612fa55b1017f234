"""From PLINK files to fine-mapped loci for a censored outcome."""

from koxkit.core import Component, hookimpl
from koxkit_genetics.design import Genome
from koxkit_genetics.methods import Gwas, Loci
from koxkit_genetics.readers import Bed, Pgen
from koxkit_genetics.sampler import Haplotypes, adjacent_groups

__all__ = ["Bed", "Genome", "Gwas", "Haplotypes", "Loci", "Pgen", "adjacent_groups"]


@hookimpl
def koxkit_components() -> list[type[Component]]:
    return [Bed, Pgen, Gwas, Loci, Haplotypes, Genome]
