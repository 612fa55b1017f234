"""Finds the curves and products that columns follow, for the imputation's model of the covariates.

As in `bend_search`, the scores take only the cells that were observed.
"""

from collections.abc import Iterator

import numpy as np

from koxkit.covariates.bend_search import Candidates, bar_for, leading, seen_curves, z_scores
from koxkit.covariates.bends import Parents, bend_of, products_beyond_parents, unit_rows
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Bools, Floats, Ints, Reals

# These move the level, through which bends are kept.
_LEAST_SHARE = 0.02  # of a column's variance that a bend of others explains
_STUDENTISED = 0.6  # of the bar, so that no few wild patients make a column follow a bend
_CONFIRMED = 0.45  # of the bar, on the filled table, where a bend is still flattened
_PRIOR_COLUMNS = 10  # of unit variance, toward which a patient's own spread is shrunk
_TERMS = 3  # of a curve, of which a child is cleared before its next bend is sought

# These trade that for time.
_LEADERS = 40  # terms whose products are tried
_MOST_FOLLOWED = 16
_MOST_TRIALS = 64
_ROWS = 3000
_PRODUCTS_OF_CELLS = 2**29
_TINY = 1e-12


def _spreading(table: Reals, is_seen: Bools, terms: Ints) -> Ints:
    """Order some terms by how far their sizes go with another's, beyond what their correlation explains.

    A column that follows a product spreads more where either parent is far from its mean.
    """
    seen = is_seen[:, terms].T
    columns = unit_rows(table[:, terms].T * seen)
    sizes = unit_rows((np.abs(table[:, terms].T) - np.abs(table[:, terms]).mean(axis=0)[:, None]) * seen)
    excess = sizes @ sizes.T - (columns @ columns.T) ** 2
    return terms[np.argsort(-excess.max(axis=1, initial=0), kind="stable")]


def _tried_between(
    table: Reals, is_seen: Bools, candidates: Candidates, claims: Floats, columns: int
) -> tuple[list[Parents], Reals]:
    """Give the bends that columns may follow, with a (bends, patients) term of length 1 for each.

    Discrete columns are never linear in each other, and their donors allow for that. So a bend needs one measurement,
    unless its parents are those of the hazard's bends, whose claims are infinite.
    """
    affordable = max(_LEADERS, _PRODUCTS_OF_CELLS // (len(table) * columns))
    curved = leading(candidates.curved, claims, affordable)
    ranked = leading(candidates.factors, claims, affordable)
    is_free = np.isinf(claims)
    for some in (curved, ranked):
        is_free[some] |= ~discrete(table[:, some].T)
    curved = curved[is_free[curved]]
    first_terms = seen_curves(table, is_seen, curved, 1)[0]
    leaders = np.sort(ranked)
    if len(ranked) > _LEADERS:
        leaders = np.union1d(ranked[: _LEADERS // 2], _spreading(table, is_seen, ranked)[: _LEADERS // 2])
    variables = candidates.variables[leaders]
    first, second = np.nonzero(np.triu((variables[:, None] != variables) & (is_free[leaders, None] | is_free[leaders])))
    products = products_beyond_parents(np.ascontiguousarray(table[:, leaders].T), first, second)
    products *= is_seen.T[leaders[first]] & is_seen.T[leaders[second]]
    tried: list[Parents] = [(term,) for term in curved.tolist()]
    tried += zip(leaders[first].tolist(), leaders[second].tolist(), strict=True)
    return tried, unit_rows(np.vstack([first_terms, products]))


class _Children:
    """The (columns, patients) residuals of the columns that may follow bends, and 0 where they are missing."""

    def __init__(self, table: Reals, is_seen: Bools, modelled: Ints, span: Reals) -> None:
        self._table = table
        self._is_seen = is_seen
        self._modelled = modelled
        self._span = span
        columns = table[:, modelled].T
        self._filled = columns - columns @ span @ span.T
        self._spreads = (np.einsum("ij,ij->j", columns, columns) + _PRIOR_COLUMNS) / (len(columns) + _PRIOR_COLUMNS)
        self.residuals = unit_rows(self._filled * is_seen[:, modelled].T)

    def _design(self, parents: Parents, terms: int) -> Reals:
        """Give a bend's terms and then its parents, cleared of the span."""
        columns = self._table[:, parents]
        design = np.hstack([bend_of(self._table, parents, terms).at(columns), columns])
        return np.asarray(design - self._span @ (self._span.T @ design))

    def confirmed(self, parents: Parents, children: Ints, bar: float) -> Ints:
        """Keep the children that follow a bend in the filled table too, with wild patients weighted down.

        Where values go missing by the outcome, the observed cells alone can show a bend that the patients do not have.
        """
        design = self._design(parents, 1) / self._spreads[:, None]
        both = np.hstack([design[:, :1], self._filled[children].T / self._spreads[:, None]])
        both -= design[:, 1:] @ np.linalg.lstsq(design[:, 1:], both, rcond=None)[0]
        return children[z_scores(both[:, 1:], both[:, :1].T)[0] > bar]

    def clear(self, parents: Parents, children: Ints) -> None:
        """Regress some children on a bend and its parents."""
        design = self._design(parents, _TERMS) * self._is_seen[:, parents].all(axis=1, keepdims=True)
        is_seen = self._is_seen[:, self._modelled[children]].T
        fitted = np.linalg.lstsq(design, self.residuals[children].T, rcond=None)[0].T @ design.T
        # The zeros of a child's missing cells shrank the slopes by the share that is seen.
        self.residuals[children] -= fitted * is_seen / is_seen.mean(axis=1, keepdims=True).clip(_TINY)


def followed_bends(
    table: Reals, is_seen: Bools, modelled: Ints, span: Floats, candidates: Candidates, claims: Floats
) -> Iterator[tuple[Parents, Ints]]:
    """Give the bends that some of the `modelled` terms follow, each with those children, by forward selection.

    A product of three columns that is not zero on average does not say which is the child. The one whose variance is
    best explained is taken, and no variable may then become its own ancestor.
    """
    step = -(-len(table) // _ROWS)
    if step > 1:
        table = table[::step]
        is_seen = is_seen[::step]
        span = np.linalg.qr(span[::step])[0]
    tried, terms = _tried_between(table, is_seen, candidates, claims, len(modelled))
    if not tried:
        return
    columns = _Children(table, is_seen, modelled, span.astype(table.dtype))
    bar = bar_for(len(tried) * len(modelled))
    least = max(_LEAST_SHARE, bar**2 / len(table))
    own = candidates.variables[modelled]
    ends = candidates.variables[np.array([(parents[0], parents[-1]) for parents in tried])]
    is_open = (ends[:, :1] != own) & (ends[:, 1:] != own)
    shares = (terms @ columns.residuals.T) ** 2 * is_open
    ancestors: dict[int, set[int]] = {}
    followed = 0
    for _ in range(_MOST_TRIALS):
        best = int(shares.argmax()) // len(own)
        if followed == _MOST_FOLLOWED or shares[best].max() < least:
            return
        line = set(ends[best].tolist()).union(*(ancestors.get(end, ()) for end in ends[best].tolist()))
        children = np.flatnonzero((shares[best] >= least) & ~np.isin(own, list(line)))
        is_open[best] = False
        shares[best] = 0.0
        if len(children):
            children = children[z_scores(columns.residuals[children].T, terms[[best]])[0] > _STUDENTISED * bar]
        if len(children):
            children = columns.confirmed(tried[best], children, _CONFIRMED * bar)
        if not len(children):
            continue
        followed += 1
        yield tried[best], children
        born = set(own[children].tolist())
        for variable in born | {variable for variable, older in ancestors.items() if older & born}:
            ancestors[variable] = ancestors.get(variable, set()) | line
        columns.clear(tried[best], children)
        shares[:, children] = (terms @ columns.residuals[children].T) ** 2 * is_open[:, children]
