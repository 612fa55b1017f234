"""Which findings lie close enough to be called one locus."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from koxkit_genetics.arrays import Ints

GENOME_WIDE = 5e-8
LOCUS = 250_000  # base pairs on either side of its lead


def loci_among(chromosomes: NDArray[Any], positions: Ints) -> Ints:
    """Number from zero the loci of some variants, which come strongest first. Each joins the first lead near it."""
    loci = np.full(len(positions), -1)
    count = 0
    while len(free := np.flatnonzero(loci < 0)):
        lead = free[0]
        loci[free[(chromosomes[free] == chromosomes[lead]) & (np.abs(positions[free] - positions[lead]) <= LOCUS)]] = (
            count
        )
        count += 1
    return loci
