"""What the imputation's models hold beyond straight lines, and the terms that this adds to their table."""

import numpy as np

from koxkit.covariates.bend_search import Candidates, in_hazard
from koxkit.covariates.bends import Bends, Parents
from koxkit.covariates.curves import terms_for
from koxkit.covariates.followed_bends import followed_bends
from koxkit.covariates.hazard import Hazard, accept
from koxkit.covariates.hidden_groups import HiddenGroups, hidden_groups, one_row_of_each
from koxkit.covariates.splines import span_of
from koxkit.covariates.terms import Terms
from koxkit.data.arrays import Bools, Floats, Ints, Reals, Singles
from koxkit.data.cohort import Cohort
from koxkit.data.outcome import Outcome

# These move the level, through what the hazard can follow.
_EVENTS_PER_TERM = 8  # that is kept in the hazard whatever its size
_FEWEST_EVENTS = 20  # in which bends are sought


def _candidates(terms: Terms, adjusted: int) -> Candidates:
    """Let the model's columns be parents, and the first `adjusted` given ones be factors, as they have splines."""
    given = np.flatnonzero(terms.sources < 0)
    variables = terms.sources.copy()
    variables[given] = -1 - np.arange(len(given))
    own = variables[terms.modelled]
    is_single = np.bincount(own)[own] == 1
    return Candidates(np.r_[terms.modelled, given[:adjusted]], terms.modelled[is_single], variables)


def _drawn_labels(chances: Floats, rng: np.random.Generator) -> Ints:
    return np.sum(chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1)), axis=1)


class Shapes:
    """The hidden groups, bends and changing effects of a filled table. At first there are none.

    Their terms follow the straight ones in the table: the groups' indicators but the first, and then the bends.

    Attributes
    ----------
    span
        An orthonormal basis of all that the model of the covariates is given, with the groups.
    followers
        The columns of that model that follow each bend.
    changing
        For each hazard, the terms whose effects change with time.
    """

    def __init__(self, terms: Terms, span: Floats, cohort: Cohort, adjusted: int, hazards: int) -> None:
        self._straight = len(terms.sources)
        self._modelled = terms.modelled
        self._features = terms.modelled[terms.sources[terms.modelled] < len(cohort.columns)]
        self._one_of_each = one_row_of_each(cohort.outcome)
        self._candidates = _candidates(terms, adjusted)
        self._empty = [variable.places for variable in terms.proposers]
        self._given = span
        self._groups: HiddenGroups | None = None
        self._indicators = np.zeros((1, 0), dtype=np.float32)  # (groups, terms)
        self._labels = np.zeros(len(span), dtype=np.int64)
        self._in_hazards: list[list[Parents]] = [[] for _ in range(hazards)]
        self.span = span
        self.bends = Bends(terms.table, [], 0, self._straight)
        self.followers: dict[Parents, Ints] = {}
        self.changing = [np.zeros(0, dtype=np.int64)] * hazards

    def __bool__(self) -> bool:
        return bool(self._groups or self.bends.places or any(map(len, self.changing)))

    def search(
        self, table: Singles, fits: list[tuple[Bools | slice, Outcome, Hazard]], rng: np.random.Generator
    ) -> Singles:
        """Search the table and its hazards' residuals, and give the table with the terms of what is now known."""
        straight = table[:, : self._straight]
        is_seen = np.ones(straight.shape, dtype=bool, order="F")
        for places in self._empty:
            is_seen[places.rows, places.terms] = False
        if self._groups or not self:
            self._search_groups(straight[:, self._features].T, is_seen[:, self._features].T, rng)
        claims = np.zeros(self._straight)
        for number, (rows, outcome, hazard) in enumerate(fits):
            if outcome.n_events < _FEWEST_EVENTS:
                continue
            known = self._in_hazards[number]
            found = in_hazard(table[rows], is_seen[rows], self._candidates, outcome, hazard)
            known += [parents for parents in found.bends if parents not in known]
            self.changing[number] = np.union1d(self.changing[number], found.changing)
            claims = np.maximum(claims, found.claims[: self._straight])
        in_hazards = [parents for known in self._in_hazards for parents in known]
        claims[[parent for parents in in_hazards for parent in parents]] = np.inf
        self.followers = dict(followed_bends(straight, is_seen, self._modelled, self.span, self._candidates, claims))
        every = list(dict.fromkeys([*in_hazards, *self.followers]))
        self.bends = Bends(straight, every, terms_for(len(table)), self._straight + self._indicators.shape[1])
        if table.shape[1] == self._straight and not self:
            return table
        return np.hstack([straight, self._indicators[self._labels], *self.bends.values(straight)])

    def _search_groups(self, columns: Reals, is_seen: Bools, rng: np.random.Generator) -> None:
        """Find any groups, and draw each patient's from the observed cells, as filled ones would hold it in place."""
        groups = hidden_groups(columns, self._given, self._one_of_each, float(is_seen.mean()))
        if groups is None:
            return
        self._groups = groups
        shares = groups.chances.mean(axis=0)
        self._indicators = ((np.eye(len(shares)) - shares) / np.sqrt(shares * (1 - shares)))[:, 1:].astype(np.float32)
        self._place(_drawn_labels(groups.given_only(is_seen), rng))

    def _place(self, labels: Ints) -> None:
        self._labels = labels
        self.span = span_of(np.hstack([self._given, self._indicators[labels]]))

    def regroup(self, table: Singles, hazards: list[Hazard], rng: np.random.Generator) -> None:
        """Propose each patient's group from its chances given the filled row, for the hazards to accept."""
        if self._groups is None:
            return
        proposed = _drawn_labels(self._groups.on(table[:, self._features].T, self._given).chances, rng)
        rows = np.flatnonzero(proposed != self._labels)
        places = self._straight + np.arange(self._indicators.shape[1])
        change = self._indicators[proposed[rows]] - self._indicators[self._labels[rows]]
        refused = rows[~accept(hazards, rows, places, change, np.zeros(len(rows)), rng)]
        proposed[refused] = self._labels[refused]
        self._place(proposed)
        table[:, places] = self._indicators[proposed]

    def kept(self, number: int, events: int, terms: int) -> Bools:
        """Mark the terms that one hazard keeps however small they seem, as far as its events allow.

        First come its own bends' first terms and their parents, then their other terms, and then the groups and the
        bends that columns follow, for which those columns would stand in. The rest may still enter by their size.
        """
        places = self.bends.places
        own = self._in_hazards[number]
        kept = np.zeros(terms, dtype=bool)
        for parents in own:
            kept[[*parents, *places[parents][:1]]] = True
        groups = self._straight + np.arange(self._indicators.shape[1])
        for wanted in [*(places[bend] for bend in own), groups, *(places[bend][:1] for bend in self.followers)]:
            if kept.sum() + len(wanted) <= events // _EVENTS_PER_TERM:
                kept[wanted] = True
        return kept
