"""The filters on frequency and missingness, which are applied in the people who are analysed."""

from collections.abc import Sequence
from functools import partial
from hashlib import sha256, shake_128
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from koxkit.core import SourcePart, Survey, blockwise, note
from koxkit_genetics.arrays import Bools, Floats, Ints, runs
from koxkit_genetics.files import File, Genotypes, People
from koxkit_genetics.kernels import checksums, frequencies_of, tallies

_BLOCK_CELLS = 2**24  # it moves only the time and the memory
_UNEVEN = 1e-5  # a binomial p-value
_MANY = 0.2  # the share of the variants whose loss to missing calls is worth a warning


class Limits(NamedTuple):
    """The least frequency and count of the rarer allele, and the largest share of missing calls."""

    frequency: float
    copies: int
    missing: float


def genotypes_of(part: SourcePart) -> Genotypes:
    """Give a part's source."""
    assert isinstance(part.source, Genotypes)
    return part.source


class _Block(NamedTuple):
    file: File
    variants: Ints
    people: People
    events: Ints  # their places among the people, in the file's order


def _tallied(blocks: list[_Block], keys: Any, number: int) -> dict[str, Any]:
    file, variants, people, events = blocks[number]
    calls = file.calls(variants, people._replace(places=None))
    counts = tallies(calls)
    lost = np.zeros(len(calls), dtype=np.int64)
    gappy = np.flatnonzero(counts.sum(axis=1) < calls.shape[1])
    lost[gappy] = np.count_nonzero(calls[gappy].take(events, axis=1) < 0, axis=1)
    return {"counts": counts, "lost": lost, "checksums": checksums(calls, keys)}


def _is_lost_in_events(lost: Ints, events: int, of_everyone: Floats, most: float) -> Bools:
    """Mark the variants of which the events lack too many calls, and more than chance allows at everyone's rate."""
    return (lost > most * events) & (scipy.special.bdtrc(lost - 1, events, of_everyone) < _UNEVEN)


def _digest(parts: Sequence[SourcePart], blocks: Sequence[Any]) -> str:
    digest = sha256(b"".join(block["checksums"].tobytes() for block in blocks))
    for part in parts:
        source = genotypes_of(part)
        assert source.about is not None
        places = source.about[["chromosome", "position"]].iloc[part.columns]
        digest.update(pd.util.hash_pandas_object(places, index=False).to_numpy().tobytes())
        digest.update(np.argsort(part.rows).tobytes())
        digest.update(pd.factorize(source.families[part.rows])[0].tobytes())
    return digest.hexdigest()


def surveyed(parts: Sequence[SourcePart], event: Bools, limits: Limits) -> Survey:
    """Count every variant's calls, and say how many variants each filter leaves out."""
    people = len(parts[0].rows)
    blocks = []
    for part in parts:
        file = genotypes_of(part).file
        own = People.of(part.rows, file.people)
        events = np.flatnonzero(event[np.argsort(part.rows)])
        blocks += [
            _Block(file, part.columns[run], own, events) for run in runs(len(part.columns), _BLOCK_CELLS // people)
        ]
    keys = np.frombuffer(shake_128(b"people").digest(4 * people), dtype=np.uint32) | np.uint32(1)
    found = blockwise("Counting alleles", partial(_tallied, blocks, keys), len(blocks))
    counts = np.vstack([block["counts"] for block in found])
    called = counts.sum(axis=1)
    frequencies = frequencies_of(counts)
    copies = counts[:, 1] + 2 * np.minimum(counts[:, 0], counts[:, 2])

    is_gappy = people - called > limits.missing * people
    in_events = np.concatenate([block["lost"] for block in found])
    is_uneven = _is_lost_in_events(in_events, int(event.sum()), 1 - called / people, limits.missing)
    failures = {
        f"with over {100 * limits.missing:g}% of calls missing": is_gappy,
        "with that many missing in those with the event": is_uneven,
        "that do not vary": counts.max(axis=1) == called,
        f"with under {limits.copies} copies of the rarer allele": copies < limits.copies,
        f"with a frequency under {limits.frequency:g}": copies < limits.frequency * 2 * called,
    }
    usable = np.ones(len(counts), dtype=bool)
    steps = []
    for reason, fails in failures.items():
        if lost := np.count_nonzero(usable & fails):
            steps.append(f"{lost:,} {reason}")
        usable &= ~fails
    note(
        f"Of {len(counts):,} variants, left out {', then '.join(steps)}."
        if steps
        else "Every variant passed the filters."
    )
    if (share := np.mean(is_gappy | is_uneven)) > _MANY:
        note(
            f"Warning: {share:.0%} of the variants lack too many calls. Leave out any people or batches that lack "
            "most, or raise the recipe's 'max_missing'."
        )
    usual = np.where(called < people, counts.argmax(axis=1), np.nan)
    return Survey(usable, usual, _digest(parts, found), pd.DataFrame({"frequency": frequencies, "called": called}))
