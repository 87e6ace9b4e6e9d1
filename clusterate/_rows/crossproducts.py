"""Moments of in-memory columns in every cell: the one loop over all the rows.

Each stretch of rows is sorted once, and each column gathered once, however many selections use it. Products are taken
about a centre that is one of the cell's own counted rows, so a mean of a million costs no precision, and a column that
is constant in the cell gives exact zeros.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Column, Floats, Ints, Mask, Moments
from clusterate._design.moments import stored_powers
from clusterate._rows.engine import Selection
from clusterate._rows.stretch import Stretch, most_slots

_STRETCH_ROWS = 1 << 17
_ROWS_PER_CELL = 32  # with many cells or columns, a longer stretch keeps the matrices from being tiny
_STRETCH_VALUES = 1 << 23

# Outcomes share their covariates' products where they have so many sets of rows, and no more columns than these.
_FEWEST_MASKS = 4
_MOST_COVARIATES = 15
_MOST_OUTCOMES = 32


class _Sums(Protocol):
    """Running sums in each cell, for some selections that have the same weights."""

    selections: list[Selection[Floats]]
    n_work_rows: int

    def add(self, stretch: Stretch, workspace: Floats) -> None:
        """Add a stretch's rows. `workspace` has at least `n_work_rows` rows, and a column for each slot."""

    def moments(self) -> list[Moments]:
        """Those of each of `selections`."""


def cell_moments(selections: Sequence[Selection[Floats]], cell: NDArray[Any], n_cells: int) -> list[Moments]:
    """Each selection's moments. `cell` has each row's cell, or `n_cells` for a row that belongs to none."""
    sums: list[_Sums] = [*_sharing_covariates(selections, cell, n_cells)]
    taken = {selection for each in sums for selection in each.selections}
    sums += _sharing_rows([selection for selection in selections if selection not in taken], n_cells)
    moments = _run(sums, cell, n_cells)
    return [moments[selection] for selection in selections]


def _run(sums: list[_Sums], cell: NDArray[Any], n_cells: int) -> dict[Selection[Floats], Moments]:
    """The moments from one pass over the rows. The list of sums is emptied, so that each is freed once it is used."""
    _add_all_rows(sums, cell, n_cells)
    moments: dict[Selection[Floats], Moments] = {}
    while sums:
        finished = sums.pop()
        moments.update(zip(finished.selections, finished.moments(), strict=True))
    return moments


def _add_all_rows(sums: Sequence[_Sums], cell: NDArray[Any], n_cells: int) -> None:
    uses = Counter(key for each in sums for key in _distinct_columns(each.selections))
    shared = {key for key, n_uses in uses.items() if n_uses > 1}
    width = max(len(selection.columns) for each in sums for selection in each.selections)
    n_work_rows = max(each.n_work_rows for each in sums)
    length = max(_STRETCH_ROWS, max(_ROWS_PER_CELL, 2 * width) * n_cells)
    length = max(min(length, _STRETCH_VALUES // n_work_rows, len(cell)), 1)
    workspace = np.empty((n_work_rows, most_slots(length)))
    for start in range(0, len(cell), length):
        stretch = Stretch(cell, slice(start, start + length), n_cells, shared)
        if stretch.n_slots:
            for each in sums:
                each.add(stretch, workspace[:, : stretch.n_slots])


def _distinct_columns(selections: Sequence[Selection[Floats]]) -> dict[int, Floats]:
    """The selections' columns, by identity."""
    return {id(values): values for selection in selections for values in selection.columns.values()}


def _counted_slots(stretch: Stretch, mask: Mask | None) -> Mask:
    """The slots that hold a row of the mask."""
    is_counted = np.ones(stretch.n_slots, dtype=bool) if mask is None else stretch.gather(mask)
    is_counted[stretch.padding] = False
    return is_counted


def _sharing_rows(selections: Sequence[Selection[Floats]], n_cells: int) -> list[_Sums]:
    """Sums for these selections. Those of the same rows and weights share one wider product, where that is cheaper."""
    bundles: list[list[Selection[Floats]]] = []
    for selection in selections:
        bundle = next((bundle for bundle in reversed(bundles) if _can_join(selection, bundle)), None)
        if bundle is None:
            bundles.append([selection])
        else:
            bundle.append(selection)
    return [_SameRows(bundle, n_cells) for bundle in bundles]


def _can_join(selection: Selection[Floats], bundle: list[Selection[Floats]]) -> bool:
    if selection.mask is not bundle[0].mask or selection.weight is not bundle[0].weight:
        return False

    def n_products(selections: list[Selection[Floats]]) -> int:
        return (len(_distinct_columns(selections)) + 1) ** 2

    return n_products([*bundle, selection]) <= n_products(bundle) + n_products([selection])


class _SameRows:
    """Sums of products of [columns - centre, 1], for all the columns of selections that have the same rows."""

    def __init__(self, selections: list[Selection[Floats]], n_cells: int) -> None:
        self.selections = selections
        self._mask = selections[0].mask
        self._weight = selections[0].weight
        self._powers = stored_powers(self._weight is not None)
        self._columns = _distinct_columns(selections)
        width = len(self._columns)
        self.n_work_rows = width + 1
        self._count = np.zeros(n_cells, dtype=np.intp)
        self._centres = np.zeros((width, n_cells))
        n_powers = len(self._powers)
        self._totals = np.zeros((n_powers, n_cells))
        self._sums = np.zeros((n_powers, n_cells, width))
        self._products = np.zeros((n_powers, n_cells, width, width))
        self._is_empty = True

    def add(self, stretch: Stretch, workspace: Floats) -> None:
        values = workspace[: self.n_work_rows]
        uncounted, n_counted, first_counted = self._find_counted(stretch)
        # A cell's centre is the first of its rows that counts.
        is_new = (self._count[stretch.cells] == 0) & (n_counted > 0)
        new_cells = stretch.cells[is_new]
        centre_slots = first_counted[is_new]
        self._count[stretch.cells] += n_counted
        for column, centres, target in zip(self._columns.values(), self._centres, values[:-1], strict=True):
            gathered = stretch.gather(column, out=target)
            centres[new_cells] = gathered[centre_slots]
            np.subtract(gathered, stretch.expand(centres), out=target)
            target[uncounted] = 0.0
        values[-1] = 1.0  # in a slot that does not count, whatever it multiplies is zero

        # Leaving the row of ones out of the unweighted product steers BLAS from its slower symmetric routine.
        self._accumulate(0, stretch.products(values[:-1], values))
        if self._weight is not None:
            weight = stretch.gather(self._weight).copy()  # it may also be a shared column
            weight[uncounted] = 0.0
            weighted = values * weight
            self._accumulate(1, stretch.products(weighted, values))
            weighted *= weight
            self._accumulate(2, stretch.products(weighted, values))
        self._is_empty = False

    def _find_counted(self, stretch: Stretch) -> tuple[Ints, Ints, Ints]:
        """The slots that do not count; and for each cell, how many do, and the first of them if there is any."""
        if self._mask is None:
            return stretch.padding, stretch.sizes, stretch.starts
        uncounted = np.flatnonzero(~_counted_slots(stretch, self._mask))
        uncounted_before = np.searchsorted(uncounted, stretch.starts)
        n_counted = stretch.lengths - np.diff(uncounted_before, append=len(uncounted))
        # The counted slot that has k such slots before it follows each uncounted one that has at most k before it.
        counted_before = stretch.starts - uncounted_before
        n_passed = np.searchsorted(uncounted - np.arange(len(uncounted)), counted_before, side="right")
        return uncounted, n_counted, counted_before + n_passed

    def _accumulate(self, power: int, batches: Iterable[tuple[Ints, Floats]]) -> None:
        """Add the products of the columns, and perhaps of the one, with [columns, 1]."""
        stored = self._powers.index(power)
        width = len(self._columns)
        for cells, products in batches:
            if not self._is_empty:
                products[:, :width, :width] += self._products[stored, cells]
                products[:, :width, width] += self._sums[stored, cells]
            self._products[stored, cells] = products[:, :width, :width]
            self._sums[stored, cells] = products[:, :width, width]
            if power:
                self._totals[stored, cells] += products[:, width, width]

    def moments(self) -> list[Moments]:
        self._totals[self._powers.index(0)] = self._count
        unnamed = [Column("outcome", "")] * len(self._columns)
        everything = Moments.from_sums(unnamed, self._count, self._totals, self._sums, self._products, self._centres)
        position = {key: position for position, key in enumerate(self._columns)}
        moments = []
        for selection in self.selections:
            own = everything.select([position[id(values)] for values in selection.columns.values()])
            moments.append(replace(own, columns=tuple(selection.columns)))
        return moments


def _sharing_covariates(selections: Sequence[Selection[Floats]], cell: NDArray[Any], n_cells: int) -> list[_Sums]:
    """Sums for those selections that differ only in their outcome and its rows, where enough of them do."""
    if len(selections) < _FEWEST_MASKS:
        return []
    families: dict[tuple[int, ...], list[Selection[Floats]]] = {}
    for selection in selections:
        others = _without_outcome(selection)
        if len(others) == len(selection.columns) - 1 and 0 < len(others) <= _MOST_COVARIATES:
            families.setdefault((id(selection.weight), *map(id, others)), []).append(selection)

    sums: list[_Sums] = []
    for family in families.values():
        for start in range(0, len(family), _MOST_OUTCOMES):
            members = family[start : start + _MOST_OUTCOMES]
            if len({id(member.mask) for member in members}) >= _FEWEST_MASKS:
                centre_rows = _common_rows(members, cell, n_cells)
                if 4 * np.count_nonzero(centre_rows < 0) <= n_cells:
                    sums.append(_SameCovariates(members, cell, centre_rows))
    return sums


def _without_outcome(selection: Selection[Floats]) -> list[Floats]:
    return [values for column, values in selection.columns.items() if column.role != "outcome"]


def _common_rows(selections: Sequence[Selection[Floats]], cell: NDArray[Any], n_cells: int) -> Ints:
    """For each cell, a row that counts in every selection, or -1 if it has none."""
    is_common = np.ones(len(cell), dtype=bool)
    for selection in selections:
        if selection.mask is not None:
            is_common &= selection.mask
    rows = np.flatnonzero(is_common)
    common_rows = np.full(n_cells + 1, -1)
    common_rows[cell[rows]] = rows
    return common_rows[:-1]


class _SameCovariates:
    """Sums for outcomes that each have rows of their own, and all the same other columns, here called covariates.

    The covariates are centred and multiplied once, and one matrix product sums those products under every outcome's
    mask. That needs a centre that counts for every outcome. The few cells that have none are measured apart.
    """

    def __init__(self, selections: list[Selection[Floats]], cell: NDArray[Any], centre_rows: Ints) -> None:
        self.selections = selections
        self._cell = cell
        self._has_centre = centre_rows >= 0
        self._weight = selections[0].weight
        self._powers = stored_powers(self._weight is not None)
        self._covariates = _without_outcome(selections[0])
        self._outcomes = [
            values
            for selection in selections
            for column, values in selection.columns.items()
            if column.role == "outcome"
        ]
        self._centres = np.array([column[centre_rows] for column in (*self._covariates, *self._outcomes)])
        self._centres[:, ~self._has_centre] = 0.0

        # The rows of the workspace: the covariates and a one, their other products, the outcomes, and the masks.
        n_covariates = len(self._covariates)
        self._pairs = [(covariate, n_covariates) for covariate in range(n_covariates + 1)]
        self._pairs += combinations_with_replacement(range(n_covariates), 2)
        self.n_work_rows = len(self._pairs) + 2 * len(selections)
        shape = (len(self._powers), len(centre_rows), len(selections))
        self._of_pairs = np.zeros((*shape, len(self._pairs)))
        self._with_outcome = np.zeros((*shape, n_covariates + 1))
        self._squares = np.zeros(shape)

    def add(self, stretch: Stretch, workspace: Floats) -> None:
        n_covariates = len(self._covariates)
        products, outcomes, masks = np.split(workspace[: self.n_work_rows], [len(self._pairs), -len(self.selections)])
        is_unused = self._gather_outcomes(stretch, outcomes, masks)
        for column, centres, target in zip(self._covariates, self._centres, products, strict=False):
            np.subtract(stretch.gather(column, out=target), stretch.expand(centres), out=target)
            target[is_unused] = 0.0
        products[n_covariates] = 1.0
        for position in range(n_covariates + 1, len(self._pairs)):
            first, second = self._pairs[position]
            np.multiply(products[first], products[second], out=products[position])

        for stored, power in enumerate(self._powers):
            weighted_masks = masks
            weighted_outcomes = outcomes
            if power:
                weight = np.where(is_unused, 0.0, stretch.gather(self._weight)) ** power
                weighted_masks = masks * weight
                weighted_outcomes = outcomes * weight
            for cells, sums in stretch.products(weighted_masks, products):
                self._of_pairs[stored, cells] += sums
            for cells, sums in stretch.products(weighted_outcomes, products[: n_covariates + 1]):
                self._with_outcome[stored, cells] += sums
            for cells, sums in stretch.paired_products(weighted_outcomes, outcomes):
                self._squares[stored, cells] += sums

    def _gather_outcomes(self, stretch: Stretch, outcomes: Floats, masks: Floats) -> Mask:
        """Fill in the centred outcomes and their masks. Returns the slots that count for no outcome."""
        is_unused = np.ones(stretch.n_slots, dtype=bool)
        outcome_centres = self._centres[len(self._covariates) :]
        for position, selection in enumerate(self.selections):
            is_counted = _counted_slots(stretch, selection.mask)
            masks[position] = is_counted
            target = outcomes[position]
            gathered = stretch.gather(self._outcomes[position], out=target)
            np.subtract(gathered, stretch.expand(outcome_centres[position]), out=target)
            is_uncounted = ~is_counted
            target[np.flatnonzero(is_uncounted)] = 0.0
            is_unused &= is_uncounted
        return is_unused

    def moments(self) -> list[Moments]:
        moments = [self._moments_of(position) for position in range(len(self.selections))]
        # A product that overflows in one outcome's row would spoil the others' sums too, as infinity times zero.
        is_sound = self._has_centre & np.isfinite(self._of_pairs).all(axis=(0, 2, 3))
        cells = np.flatnonzero(~is_sound)
        for whole, part in zip(moments, self._measure_apart(cells), strict=False):
            whole.count[cells] = part.count
            whole.totals[:, cells] = part.totals
            whole.means[..., cells] = part.means
            assert whole.covariances is not None
            whole.covariances[:, cells] = part.covariances
        return moments

    def _moments_of(self, position: int) -> Moments:
        """One selection's moments, which hold only in the cells that have a centre."""
        columns = list(self.selections[position].columns)
        outcome = [column.role for column in columns].index("outcome")
        others = np.delete(np.arange(len(columns) + 1), outcome)  # the places of the covariates, and of the one
        first, second = others[np.transpose(self._pairs)]
        sums = np.empty((*self._squares.shape[:2], len(columns) + 1, len(columns) + 1))
        sums[..., first, second] = self._of_pairs[:, :, position]
        sums[..., second, first] = self._of_pairs[:, :, position]
        sums[..., outcome, others] = self._with_outcome[:, :, position]
        sums[..., others, outcome] = self._with_outcome[:, :, position]
        sums[..., outcome, outcome] = self._squares[:, :, position]
        count = sums[self._powers.index(0), :, -1, -1].astype(np.intp)
        n_covariates = len(self._covariates)
        centres = np.insert(self._centres[:n_covariates], outcome, self._centres[n_covariates + position], axis=0)
        return Moments.from_shifted_sums(columns, count, sums, centres)

    def _measure_apart(self, cells: Ints) -> list[Moments]:
        """Each selection's moments in some cells, from their rows alone and about centres of its own."""
        if not len(cells):
            return []
        renumbered = np.full(len(self._has_centre) + 1, -1)
        renumbered[cells] = np.arange(len(cells))
        rows = np.flatnonzero((renumbered >= 0)[self._cell])
        weight = None if self._weight is None else self._weight[rows]
        parts = []
        for selection in self.selections:
            mask = None if selection.mask is None else selection.mask[rows]
            parts.append(
                Selection({column: values[rows] for column, values in selection.columns.items()}, mask, weight)
            )
        moments = _run(_sharing_rows(parts, len(cells)), renumbered[self._cell[rows]], len(cells))
        return [moments[part] for part in parts]
