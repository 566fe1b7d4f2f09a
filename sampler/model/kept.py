"""The values whose moments a chain keeps, a row for each: the locations, and then the sums that `reported` asks for."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.data.table import positions_in
from sampler.model.design import Design
from sampler.model.effects import Effect, indicator
from sampler.model.reported import Member, reported


class _Part(NamedTuple):
    """What one effect adds to the sums of one table at one point."""

    member: Member
    levels: Ints  # its own, for each of the table's, or -1 where it lacks one
    loadings: Floats


class KeptValues:
    def __init__(self, design: Design) -> None:
        self._design = design
        self.tables = reported(design.layout, [len(effect.structure.names) for effect in design.effects])
        self._points: list[tuple[int, list[_Part]]] = []
        for table in (table for table in self.tables if table.first_row is not None):
            names = design.effects[table.members[0].index].structure.names
            levels = [positions_in(design.effects[one.index].structure.names, names) for one in table.lasting]
            for loadings in zip(*map(table.kept_loadings, table.lasting), strict=True):
                self._points.append((table.trait, list(map(_Part, table.lasting, levels, loadings))))

    @cached_property
    def sums(self) -> Sparse:
        """The rows after the locations × locations."""
        size, blocks = self._design.layout.n_locations, []
        for _, parts in self._points:
            terms = [
                loading * indicator(np.where(levels >= 0, member.effect.slots(levels, component), -1), size)
                for member, levels, loadings in parts
                for component, loading in zip(member.components, loadings, strict=True)
                if abs(loading) > 1e-12
            ]
            blocks.append(sum(terms))
        return sparse.vstack([sparse.csr_array((0, size)), *blocks], "csr")

    @cached_property
    def traits(self) -> Ints:
        of_sums = [np.full(len(parts[0].levels), trait, np.int32) for trait, parts in self._points]
        return np.concatenate([self._design.layout.trait_of_slots(), *of_sums])

    def variances(self, dispersion: Floats) -> Floats:
        """Of each effect's components, and of each part of a sum."""
        return self._of_dispersion @ dispersion

    @cached_property
    def _of_dispersion(self) -> Floats:
        layout = self._design.layout
        matrices = layout.split(np.eye(layout.n_dispersion)).covariances
        of_parts = [
            loadings @ matrices[member.index][:, member.components][..., member.components] @ loadings
            for _, parts in self._points
            for member, _, loadings in parts
        ]
        own = (matrices[index].diagonal(axis1=1, axis2=2).T for index in range(len(layout.effects)))
        return np.vstack([np.empty((0, layout.n_dispersion)), *own, *of_parts])

    def priors(self) -> tuple[Sparse, Sparse]:
        """Rows × `variances`: each row's prior variance, and the part of it from effects that lack the level.

        Coefficients have none. Groups, nameless levels and splines have NaN.
        """
        design, count = self._design, sum(effect.layout.width for effect in self._design.effects)
        size, n_columns = design.layout.n_locations, count + sum(len(parts) for _, parts in self._points)
        diagonals, columns, values, first = list(map(_diagonal, design.effects)), np.full(size, -1), np.zeros(size), 0
        for effect, diagonal in zip(design.layout.effects, diagonals, strict=True):
            columns[effect.span] = first + np.tile(np.arange(effect.width), effect.n_levels)
            values[effect.span], first = np.repeat(diagonal, effect.width), first + effect.width
        whole, lacking = [indicator(columns, n_columns, values)], [sparse.csr_array((size, n_columns))]
        for _, parts in self._points:
            known, unknown = [], []
            for member, levels, _ in parts:
                known.append(indicator(np.where(levels >= 0, count, -1), n_columns, diagonals[member.index][levels]))
                unknown.append(member.effect.unrelated_diagonal * indicator(np.where(levels < 0, count, -1), n_columns))
                count += 1
            whole.append(sum(known + unknown))
            lacking.append(sum(unknown))
        return sparse.vstack(whole, "csr"), sparse.vstack(lacking, "csr")

    def group_means(self) -> Iterator[Sparse]:
        """Locations × locations, for each component that has unknown-parent groups."""
        size = self._design.layout.n_locations
        for effect in self._design.effects:
            for component in range(effect.layout.width if effect.layout.groups else 0):
                shares = sparse.coo_array(effect.group_fractions())
                places = effect.layout.slots(shares.row, component), effect.group_slots(component)[shares.col]
                yield sparse.csr_array((shares.data, places), shape=(size, size))


def _diagonal(effect: Effect) -> Floats:
    known = effect.structure.prior_diagonal[: 0 if effect.layout.spline else None]
    return np.pad(known, (0, effect.layout.n_levels - len(known)), constant_values=np.nan)
