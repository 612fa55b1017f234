"""Compares the directions of a feature in two cohorts by the names of its levels, and never by their order."""

import re
from typing import NamedTuple

import numpy as np

from koxkit.core.results.record import Record
from koxkit.data.building.level_names import parts_of, places_among, rests_on_a_code
from koxkit.data.reading.cells import spelled
from koxkit.data.reading.table import fold

# Pairs of words that leave no doubt, with the spelling that each is compared in.
_PLAIN_PAIRS = {
    ("no", "yes"): ("0", "1"),
    ("n", "y"): ("0", "1"),
    ("false", "true"): ("0", "1"),
    ("absent", "present"): ("0", "1"),
    ("f", "m"): ("female", "male"),
}
_STORED_DIRECTION = re.compile(r"(higher|lower) .*? for level (.*) than for (.*)", re.DOTALL)


class Pattern(NamedTuple):
    """How one column bears on the outcome: an effect for each level, or one for a number."""

    effects: list[float]
    levels: tuple[str, ...] = ()
    values: tuple[float, ...] = ()  # of a number, if it has few

    @property
    def names(self) -> list[str]:
        return list(self.levels) or list(map(spelled, self.values))

    def by_name(self) -> list[float]:
        """Gives the effect at each of the `names`."""
        return self.effects if self.levels else [self.effects[0] * value for value in self.values]


Direction = dict[str, Pattern]  # by each column's folded name; it is empty if the cohort shows none


def direction_of(result: Record, number: int) -> Direction:
    """Gives one feature's direction. A module's is its members', as a summary's own sign is arbitrary."""
    details = result.details
    sign = details.signs[number]
    name = fold(result.features[number])
    if sign and details.loadings and details.loadings[number]:
        pairs = zip(result.members[number], details.loadings[number], strict=True)
        return {fold(member): Pattern([sign * loading]) for member, loading in pairs}
    if details.codings and details.codings[number]:
        return {
            fold(label): Pattern(own["effects"], tuple(own.get("levels", ())), tuple(own.get("values", ())))
            for label, own in details.codings[number].items()
        }
    if not sign:
        return {}
    if stored := _STORED_DIRECTION.fullmatch(details.directions[number]):  # all that formats 1 to 3 say of levels
        effect = 1.0 if stored[1] == "higher" else -1.0
        return {name: Pattern([0.0, effect], (stored[3], stored[2]))}
    return {name: Pattern([float(sign)])}


def _plainly(names: list[str]) -> list[str]:
    labels = [parts_of(name).label or name for name in names]
    for words, spellings in _PLAIN_PAIRS.items():
        if sorted(labels) == list(words):
            return [spellings[words.index(label)] for label in labels]
    return names


def matched_levels(names: list[str], others: list[str]) -> list[tuple[int, int]]:
    """Gives the places of the levels that certainly mean the same in two lists."""
    names = _plainly(names)
    others = _plainly(others)
    pairs = [(own, other) for own, other in enumerate(places_among(names, others)) if other is not None]
    return [(own, other) for own, other in pairs if not rests_on_a_code(names[own], others[other])]


def _product(first: Pattern, second: Pattern) -> float | None:
    """Gives the inner product of two patterns over the levels that they share, or None if those are under two."""
    if not first.levels and not second.levels:
        if len(first.values) == len(second.values) == 2 and first.values != second.values:
            return None  # such as 0/1 and 1/2, where nothing says which is which
        return first.effects[0] * second.effects[0]
    pairs = matched_levels(first.names, second.names)
    if len(pairs) < 2:
        return None
    own = np.array([first.by_name()[place] for place, _ in pairs])
    other = np.array([second.by_name()[place] for _, place in pairs])
    return float((own - own.mean()) @ (other - other.mean()))


def agreement(first: Direction, second: Direction) -> int | None:
    """Gives 1 if two directions agree, -1 if they are opposed, and None if they cannot be compared.

    It is 0 if one of the cohorts shows no direction.
    """
    if not first or not second:
        return 0
    products = [_product(first[label], second[label]) for label in first.keys() & second.keys()]
    known = [product for product in products if product is not None]
    if not known or not sum(known):
        return None
    return 1 if sum(known) > 0 else -1


def _named_among(direction: Direction) -> tuple[str, int]:
    """Name the contrast of several columns: all rising together if they are numbers, or else the strongest one's."""
    together = sum(pattern.effects[0] for pattern in direction.values())
    if together and not any(pattern.levels for pattern in direction.values()):
        return "its columns rising together", int(np.sign(together))
    strongest = max(direction, key=lambda label: np.abs(direction[label].effects).max())
    contrast, sign = named({strongest: direction[strongest]})
    return f"{strongest} {contrast or 'rising'}", sign


def named(direction: Direction) -> tuple[str, int]:
    """Gives the contrast that a direction is shown by, which is empty for a quantity, and its sign."""
    if len(direction) > 1:
        return _named_among(direction)
    (pattern,) = direction.values()
    if not pattern.levels and len(pattern.values) != 2:
        return "", int(np.sign(pattern.effects[0]))
    effects = dict(zip(pattern.names, pattern.by_name(), strict=True))
    if len(effects) == 2:
        reference, level = sorted(effects) if pattern.levels else effects
    else:
        reference = min(sorted(effects), key=effects.__getitem__)
        level = max(sorted(effects), key=effects.__getitem__)
    return f"{level} against {reference}", int(np.sign(effects[level] - effects[reference]))
