"""Where each quantity lies in a chain's two vectors, and what it is called. Stored with the results.

`locations` holds all fixed and random effects. `dispersion` holds each random effect's covariance
matrix, the residual one of each class, each drift's time scale, the thresholds, and the hyperparameters of the
residual's scale and of each effect's distribution, in that order.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise, product
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel

from sampler.base.arrays import Floats, Ints
from sampler.data.pedigree_columns import header_role
from sampler.model.bases import Basis, Component, Part
from sampler.model.bases.curve import Legendre
from sampler.model.bases.maternal import Maternal
from sampler.model.bases.plain import Plain
from sampler.model.bases.spline import Spline
from sampler.model.distributions import Distribution
from sampler.model.distributions.dirichlet import Dirichlet
from sampler.model.distributions.normal import Normal
from sampler.model.hints import names_only, says
from sampler.model.scales import ResidualScale
from sampler.model.scales.constant import Constant
from sampler.model.scales.student_t import StudentT
from sampler.model.spec.mixed import RESIDUAL, Curve, Drift, RandomEffect
from sampler.model.spec.priors import GammaPrior

MOST_SUMMARISED_LEVELS = 50
# Of a covariance matrix: a random effect's index, or one of `residual_owners`. Of a time scale: `time_scale_of`.
Owner = int | str
Covariances = dict[Owner, Floats]


def residual_owners(n_classes: int) -> list[Owner]:
    return [RESIDUAL, *(f"{RESIDUAL}/{number}" for number in range(1, n_classes))]


def time_scale_of(effect: int) -> Owner:
    return f"time_scale/{effect}"


class TraitLayout(BaseModel):
    name: str
    column: str
    type: Literal["rank", "gaussian", "censored", "ordinal", "binary"]
    offset: float = 0.0  # taken off measurements before fitting, so that sums of squares keep their digits
    categories: list[str] = []
    first_category: int = 0  # categories without records at either end have no threshold
    n_thresholds: int = 0
    incidence: float | None = None  # of a binary trait: the share of its records that are a yes
    direction: Literal[-1, 1] = 1  # -1 where a lower value is better. A rank's liability is always better higher

    @property
    def is_liability(self) -> bool:
        return self.type not in ("gaussian", "censored")


class FixedTerm(BaseModel):
    """An intercept, factor or covariate, in one trait."""

    kind: Literal["intercept", "factor", "covariate"]
    trait: int
    column: str = ""
    centre: float = 0.0
    levels: list[str] = []  # of a factor, or of the one that a covariate is `within`
    slots: list[int]  # in `locations`: for each level and degree, with -1 where the coefficient is held at zero
    within: str | None = None
    range: tuple[float, float] | None = None  # of a covariate in the records
    unit: float = 1.0
    polynomials: list[list[float]] = [[0.0, 1.0]]  # a covariate's columns, by the powers of (value − centre) / unit
    is_centred: bool = True  # if not, the columns are zero where the covariate is

    @property
    def order(self) -> int:
        return len(self.polynomials)

    @property
    def is_summarised(self) -> bool:
        return len(self.levels) <= MOST_SUMMARISED_LEVELS


def basis_of(effect: EffectLayout | RandomEffect) -> Basis:
    columns = effect.columns if isinstance(effect, EffectLayout) else effect.level_columns
    dams = list(filter(None, [effect.maternal, effect.by]))
    basis = Maternal(columns, dams, effect.groups) if effect.maternal else Plain(columns)
    return Legendre(basis, effect.curve) if effect.curve else basis


class ResidualClass(BaseModel):
    name: str
    free_variances: list[int]
    free_pairs: list[tuple[int, int]]
    shares: list[float]  # of each trait's records


class EffectLayout(BaseModel):
    """A random effect. It has a row for each level, and for each part of its basis a component for each trait."""

    name: str
    columns: list[str]  # with `by` last
    maternal: str | None
    relationship: str | None
    role: Literal["animal", "sire"] | None
    groups: list[str]
    traits: list[int]
    start: int
    n_levels: int
    estimated: bool
    concentration: float | GammaPrior | None  # None for a normal effect
    diagonals: list[float] = []  # for each component, a supplied matrix's mean diagonal among the recorded
    unrelated_diagonal: float = 1.0  # that of a level about which nothing is known
    usual_groups: list[float] = []  # such a level's share of each group
    by: str | None = None
    curve: Curve | None = None
    mean_loadings: list[list[list[float]]] = []  # for each trait, the mean products of a curve's terms in the records
    drift: Drift | None = None
    has_dates: bool = False  # whether a drift's times are dates
    n_drifting: int = 0  # the levels that a drift reports. Its `n_levels` counts the nodes
    spline: Spline | None = None  # if it is a smooth covariate, and so no part of the variance

    @property
    def is_plain(self) -> bool:
        """Whether all records with the same label have the same value."""
        return self.basis.is_plain and not self.drift and not self.spline

    @property
    def main_columns(self) -> list[str]:
        return self.columns[: -1 if self.by else None]

    @property
    def mean_diagonals(self) -> Floats:
        """What each component's variance is multiplied by, to be on its trait's scale."""
        return np.array(self.diagonals or [1.0] * self.width)

    @cached_property
    def basis(self) -> Basis:
        return basis_of(self)

    @cached_property
    def distribution(self) -> Distribution:
        return Dirichlet(self.concentration) if self.concentration else Normal()

    @property
    def is_related(self) -> bool:
        return self.relationship is not None

    @cached_property
    def component_traits(self) -> list[int]:
        return self.traits * len(self.basis.parts)

    @property
    def width(self) -> int:
        return len(self.component_traits)

    def positions(self, trait: int, suffix: str = "") -> list[int]:
        """The components that make a level's value in one trait and table: one, or one for each degree."""
        pairs = product(self.basis.parts, self.traits)
        return [position for position, (part, own) in enumerate(pairs) if own == trait and part.suffix == suffix]

    @property
    def suffixes(self) -> list[str]:
        return list(dict.fromkeys(part.suffix for part in self.basis.parts))

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.n_levels * self.width)

    def values(self, locations: Floats) -> Floats:
        """A view of its part of `locations`, as levels × components."""
        return locations[self.span].reshape(self.n_levels, self.width)

    def slots(self, levels: Ints, component: int) -> Ints:
        return self.start + levels * self.width + component


def _distance(effect: EffectLayout, has_ranks: bool) -> int:
    """From the individual, by its column's header. Size alone would put a trial's plots before its varieties."""
    header = effect.columns[0]
    if effect.role:
        return {"dam": 1, "dam_sire": 2}.get(header_role(header) or "", 0)
    if names_only(header, "layout"):
        return 3
    if names_only(header, "rider", "group", "site", "time"):
        return 2
    # Runners outnumber their teams, drivers and sires, whatever their own header is.
    return 0 if has_ranks or says(header, "individual", "sire") else 1


class Dispersion(NamedTuple):
    """Views into one dispersion vector, or into an array of them."""

    covariances: Covariances
    thresholds: list[Floats]
    of_scale: Floats
    of_distributions: list[Floats]


class Layout(BaseModel):
    traits: list[TraitLayout]
    fixed: list[FixedTerm]
    effects: list[EffectLayout]
    n_locations: int
    free_residual_variances: list[int]
    free_residual_pairs: list[tuple[int, int]]
    student_t: bool
    estimates_df: bool
    class_column: str | None = None
    classes: list[ResidualClass] = []
    weight_column: str | None = None

    @cached_property
    def residual_classes(self) -> dict[Owner, ResidualClass]:
        """A model without classes has one, with no name."""
        free = {"free_variances": self.free_residual_variances, "free_pairs": self.free_residual_pairs}
        classes = self.classes or [ResidualClass(name="", shares=[1.0] * len(self.traits), **free)]
        return dict(zip(residual_owners(len(classes)), classes, strict=True))

    @cached_property
    def time_scales(self) -> dict[int, Owner]:
        return {index: time_scale_of(index) for index, effect in enumerate(self.effects) if effect.drift}

    @cached_property
    def scale(self) -> ResidualScale:
        return StudentT(self.estimates_df) if self.student_t else Constant()

    @cached_property
    def components(self) -> dict[Owner, list[Component]]:
        """Those of each covariance matrix, the residual's last."""
        owners: dict[Owner, tuple[str, list[Part], list[int], str | None]] = {
            index: (effect.name, effect.basis.parts, effect.traits, None) for index, effect in enumerate(self.effects)
        }
        for owner, own in self.residual_classes.items():
            owners[owner] = RESIDUAL, [Part("", [])], list(range(len(self.traits))), own.name or None
        return {
            owner: [
                Component(name, position, trait, self.traits[trait].name, part, residual_class)
                for position, (part, trait) in enumerate(product(parts, traits))
            ]
            for owner, (name, parts, traits, residual_class) in owners.items()
        }

    def component_names(self, owner: Owner) -> list[str]:
        return [component.name for component in self.components[owner]]

    @cached_property
    def _widths(self) -> dict[Owner, int]:
        return {owner: len(own) for owner, own in self.components.items()} | dict.fromkeys(self.time_scales.values(), 1)

    @cached_property
    def _bounds(self) -> list[int]:
        sizes = [width**2 for width in self._widths.values()] + [trait.n_thresholds for trait in self.traits]
        sizes.append(self.scale.n_hyperparameters(len(self.traits)))
        return np.cumsum([0, *sizes, *(effect.distribution.n_hyperparameters for effect in self.effects)]).tolist()

    @property
    def n_dispersion(self) -> int:
        return self._bounds[-1]

    def split(self, dispersion: Floats) -> Dispersion:
        parts = (dispersion[..., start:stop] for start, stop in pairwise(self._bounds))
        leading = dispersion.shape[:-1]
        matrices = {owner: next(parts).reshape(*leading, width, width) for owner, width in self._widths.items()}
        return Dispersion(matrices, [next(parts) for _ in self.traits], next(parts), list(parts))

    @cached_property
    def places(self) -> dict[Owner, Ints]:
        """Of each matrix's entries, in `dispersion`."""
        return {owner: own.astype(int) for owner, own in self.split(np.arange(float(self.n_dispersion)))[0].items()}

    def joint_start(self, effect: int) -> int:
        """A joint draw holds `locations`, and then what each effect's distribution keeps."""
        return self.n_locations + sum(one.distribution.n_kept(one.n_levels, one.width) for one in self.effects[:effect])

    @property
    def n_joint(self) -> int:
        return self.joint_start(len(self.effects))

    @cached_property
    def summarised_slots(self) -> Ints:
        """The coefficients whose every draw is kept."""
        slots = [slot for term in self.fixed if term.is_summarised for slot in term.slots if slot >= 0]
        return np.array(slots, np.int64)

    def intercept(self, trait: int) -> int:
        return next(term.slots[0] for term in self.fixed if term.kind == "intercept" and term.trait == trait)

    def trait_of_slots(self) -> Ints:
        traits = np.empty(self.n_locations, np.int32)
        for term in self.fixed:
            traits[[slot for slot in term.slots if slot >= 0]] = term.trait
        for effect in self.effects:
            traits[effect.span] = np.tile(effect.component_traits, effect.n_levels)
        return traits

    def by_standing(self) -> list[int]:
        """The effects but for splines, with those most like the individual first, whatever their order in the model."""

        has_ranks = any(trait.type == "rank" for trait in self.traits)

        def standing(index: int) -> tuple[int, int, int, int, bool, str]:
            effect = self.effects[index]
            role, size = ["animal", "sire", None].index(effect.role), effect.n_drifting or effect.n_levels
            return role, len(effect.columns), _distance(effect, has_ranks), -size, bool(effect.drift), effect.name

        return sorted((index for index, effect in enumerate(self.effects) if not effect.spline), key=standing)

    def individual(self, trait: int | None = None) -> int | None:
        """The effect that says who is judged, in one trait or in any: the genetic one, or else by header and size."""
        return next((index for index in self.by_standing() if trait in (None, *self.effects[index].traits)), None)

    def ability_effects(self) -> list[int]:
        """The genetic effect, then the other effects on its column.

        With no genetic effect, those on the individual's column if one lasts and another changes. Otherwise none.
        """
        ranked = self.by_standing()
        members = [index for index in ranked if self.effects[index].columns == self.effects[ranked[0]].columns]
        members.sort(key=lambda index: bool(self.effects[index].drift))
        if not members or (first := self.effects[members[0]]).role:
            return members
        changes = any(self.effects[index].drift or self.effects[index].curve for index in members)
        return members if changes and len(members) > 1 and not first.drift else []
