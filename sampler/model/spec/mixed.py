"""What a user may ask of a mixed model."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sampler.base.errors import listed
from sampler.base.parsing import Spec
from sampler.data.genotypes.screening import Filters
from sampler.model.spec.priors import Concentration, GammaPrior, HalfT, LogNormalPrior, NormalPrior, Prior

RESIDUAL = "residual"
ABILITY = "ability"
ON_PEDIGREE, ON_MARKERS = ("pedigree", "single_step"), ("markers", "single_step")  # relationships

Column = Annotated[str, Field(min_length=1)]
# Commas and brackets would make parameter names such as variance[EFFECT,TRAIT] ambiguous.
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^,\[\]\x00-\x1f]+$")]
Columns = Column | Annotated[list[Column], Field(min_length=1)]
Point = Annotated[float, Field(ge=-1e30, le=1e30)]
Doubt = Literal[
    "zero_for_missing", "place_zero", "place_code", "unknown_as_level", "stacked_traits", "frequency_table",
    "merged_events", "other_population", "doubtful_parent",
]  # fmt: skip


def as_list(columns: str | list[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else columns


def _refuse_repeats(values: list[str], what: str) -> None:
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise ValueError(f"{what} must differ, but {listed(repeated)} is given more than once")


class _Trait(Spec):
    name: Name
    column: str = ""
    """The column of the records that holds it. By default, the trait's name."""

    @model_validator(mode="after")
    def _default_column(self) -> Self:
        self.column = self.column or self.name
        return self


class RankTrait(_Trait):
    """A finishing order within events."""

    type: Literal["rank"]
    event: Columns
    """The column or columns that name the competition."""
    best: Literal["lowest", "highest"] = "lowest"
    unplaced: list[str] = []
    """Codes of those who took part and rank below all placed, in no order."""
    absent: list[str] = []
    """Codes of those who did not start."""

    @model_validator(mode="after")
    def _codes_differ(self) -> Self:
        _refuse_repeats(
            [*{*map(str.lower, self.unplaced)}, *{*map(str.lower, self.absent)}], "the codes in `unplaced` and `absent`"
        )
        return self


class _ValuedTrait(_Trait):
    best: Literal["lowest", "highest"] = "highest"
    """With `lowest`, as for a disease or a time, the lowest values rank first. Their signs stay as they are."""


class Measurement(_ValuedTrait):
    transform: Literal["log", "sqrt", "square"] | None = None
    """For lopsided records. Priors, results and predictions are then all on that scale."""


class GaussianTrait(Measurement):
    """A plain measurement."""

    type: Literal["gaussian"]


class CensoredTrait(Measurement):
    """A measurement of which some records are only lower bounds."""

    type: Literal["censored"]
    censored: Column
    """The column that is true (1) where the real value lies above the one recorded."""


class OrdinalTrait(_ValuedTrait):
    """A score in ordered categories."""

    type: Literal["ordinal"]
    categories: Annotated[list[str], Field(min_length=2, max_length=200)] | None = None
    """Labels from low to high. By default, the numbers found."""


class BinaryTrait(_ValuedTrait):
    """A yes or a no."""

    type: Literal["binary"]
    categories: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    """The labels for no and for yes. By default 0 and 1, or an evident pair such as N and Y."""


Trait = Annotated[RankTrait | GaussianTrait | CensoredTrait | OrdinalTrait | BinaryTrait, Field(discriminator="type")]


class Term(Spec):
    """A factor or covariate that enters only some traits."""

    column: Column
    traits: Annotated[list[str], Field(min_length=1)] | None = None


class Covariate(Term):
    """A covariate that is more than one straight line for all traits."""

    order: Annotated[int, Field(ge=1, le=8)] = 1
    """The degree of a polynomial."""
    smooth: bool = False
    """A penalised spline, which bends as far as the records support."""
    within: Column | None = None
    """A factor. Each of its levels gets a line or curve of its own."""
    prior: Prior | None = None
    """Of a spline's variance about its straight line."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.smooth and self.order > 1:
            raise ValueError("a covariate takes `order` or `smooth`, not both")
        if self.prior and not self.smooth:
            raise ValueError('the `prior` of a covariate needs "smooth": true')
        if self.within == self.column:
            raise ValueError("a covariate cannot be `within` its own column")
        self.prior = self.prior or (HalfT() if self.smooth else None)
        return self


class Curve(Spec):
    """Random regression: each level has normalised Legendre coefficients, with a full covariance matrix."""

    column: Column
    """Numbers, such as days in milk, age or distance."""
    order: Annotated[int, Field(ge=0, le=6)] = 2
    """The highest degree. 1 gives each level a straight line."""
    range: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    """By default, the column's."""
    at: Annotated[list[Point], Field(min_length=1, max_length=20)] | None = None
    """The points at which the summary gives variances and heritabilities. By default, the ends and the middle."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.range and not self.range[0] < self.range[1]:
            raise ValueError("the `range` of a curve must run from a lower number to a higher one")
        _refuse_repeats([f"{point + 0.0!r}" for point in self.at or []], "the points of `at`")
        return self


class Drift(Spec):
    """Each level's value wanders, with the correlation exp(-gap / time_scale)."""

    column: Column
    """Dates or numbers."""
    time_scale: Annotated[float, Field(ge=1e-30, le=1e30)] | LogNormalPrior | None = None
    """In days, if the column holds dates. Known, or a prior. By default its median is a quarter of the data's span."""


class Markers(Filters):
    """Which samples and markers are used, and how G is matched to the pedigree."""

    blend: float = Field(0.05, ge=0, le=1)
    """For `single_step`: the pedigree's weight in the relationships of the genotyped."""
    tune: bool = True
    """For `single_step`: gives those relationships the pedigree's mean diagonal and overall mean."""
    core: Annotated[int, Field(ge=2, le=15_000)] | None = None
    """For the mode: the size of the core of a low-rank form (APY). By default it is used only where it must be."""


class RandomEffect(Spec):
    name: Name
    column: Columns
    """The column that names its levels, or several for an interaction."""
    traits: Annotated[list[str], Field(min_length=1)] | None = None
    """By default all, with a full covariance matrix among them."""
    relationship: Literal["pedigree", "matrix", "markers", "single_step"] | None = None
    ploidy: Annotated[int, Field(ge=1, le=12)] = 2
    """For the pedigree and the markers alike."""
    double_reduction: Annotated[float, Field(ge=0, le=1)] = 0.0
    """In a polyploid's pedigree: the chance that two alleles of a gamete are copies of one of the parent's."""
    markers: Markers | None = None
    role: Literal["animal", "sire"] | None = None
    """Marks the effect as genetic. For a sire, heritability counts four times the variance."""
    maternal: Column | None = None
    """A column of dams. It adds the effect NAME.maternal, correlated with the direct one."""
    groups: list[str] = []
    """Parent codes in the pedigree that stand for unknown-parent groups."""
    curve: Curve | None = None
    drift: Drift | None = None
    by: Column | None = None
    """A column of environments. Each has an independent copy of the effect, relationship included."""
    distribution: Literal["normal", "dirichlet"] = "normal"
    """With `dirichlet` the levels fall into clusters, whose values come from the normal distribution."""
    concentration: Concentration | None = None
    """Higher means more clusters. By default it is estimated, under a gamma prior of shape 2 and rate 1."""
    prior: Prior | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.name in (RESIDUAL, ABILITY) or self.name.endswith(".maternal") or "/" in self.name:
            raise ValueError(f"'{self.name}' is reserved or holds a slash; give the effect another name")
        if len(as_list(self.column)) > 1 and (self.relationship or self.maternal):
            raise ValueError("an effect with a `relationship` or `maternal` takes one column, of individuals")
        if self.groups and self.relationship != "pedigree":
            raise ValueError('`groups` need "relationship": "pedigree"')
        _refuse_repeats(self.groups, "the groups")
        if self.by and (self.groups or self.by in as_list(self.column)):
            raise ValueError("`by` takes a column other than the effect's own, and `groups` belong to the main effect")
        others = {name: getattr(self, name) for name in ("relationship", "role", "maternal", "curve")}
        others["distribution"] = self.distribution != "normal"
        if self.drift and (clashing := [f"`{name}`" for name, given in others.items() if given]):
            raise ValueError(
                f"an effect with `drift` cannot have {' or '.join(clashing)}. Give that to a second effect on the same "
                "column, and `ability` adds the two"
            )
        if self.distribution == "dirichlet":
            if self.groups or self.relationship not in (None, "pedigree"):
                raise ValueError("a Dirichlet process needs independent levels, or a pedigree without groups")
            self.concentration = self.concentration or GammaPrior(shape=2, rate=1)
        elif self.concentration:
            raise ValueError('`concentration` needs "distribution": "dirichlet"')
        self.role = self.role or ("animal" if self.relationship else None)
        self.prior = self.prior or HalfT()
        return self

    @model_validator(mode="after")
    def _inheritance(self) -> Self:
        if self.markers and self.relationship not in ON_MARKERS:
            raise ValueError('`markers` needs the `relationship` "markers" or "single_step"')
        if self.ploidy != 2 and self.relationship not in (*ON_PEDIGREE, *ON_MARKERS):
            raise ValueError("`ploidy` needs a `relationship` from a pedigree or from markers")
        if self.ploidy % 2 and self.relationship in ON_PEDIGREE:
            raise ValueError("a pedigree needs an even `ploidy`, since each parent gives half")
        if self.double_reduction and self.ploidy < 4:
            raise ValueError("`double_reduction` needs a `ploidy` of 4 or more")
        self.markers = self.markers or (Markers() if self.relationship in ON_MARKERS else None)
        return self

    @property
    def level_columns(self) -> list[str]:
        return [*as_list(self.column), *filter(None, [self.by])]


class Residual(Spec):
    prior: Prior | None = None
    distribution: Literal["normal", "t"] = "normal"
    df: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The degrees of freedom of t residuals. If absent, they are estimated for each trait."""
    correlated_binary: bool = True
    """False holds the residual correlations among binary traits at zero."""
    classes: Column | None = None
    """A factor. Each level has a residual variance of its own, and for a liability the first level's is 1."""
    class_priors: dict[str, Prior] = {}
    """For the classes named, in place of `prior`."""
    weights: Column | None = None
    """A column of positive numbers that divide each record's residual variance."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.df is not None and self.distribution != "t":
            raise ValueError('`df` needs "distribution": "t"')
        if self.class_priors and not self.classes:
            raise ValueError("`class_priors` needs `classes`")
        self.prior = self.prior or HalfT()
        return self


class MixedModel(Spec):
    """A Gaussian mixed model on the traits' liabilities."""

    kind: Literal["mixed"] = "mixed"
    traits: Annotated[list[Trait], Field(min_length=1, max_length=30)]
    fixed: list[Column | Term] = []
    """Factors."""
    covariates: list[Column | Covariate] = []
    """Numbers, by default fitted as straight lines."""
    coefficient_prior: Literal["weak", "flat"] | NormalPrior = "weak"
    random: list[RandomEffect] = []
    residual: Residual = Field(default_factory=Residual)
    counts: Column | None = None
    """The column that says how many identical records a row stands for. For ranks, how many events."""
    overruled: list[Doubt] = []
    """The codes of doubts about the data that are unfounded. They then neither stop the fit nor warn."""

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [trait.name for trait in self.traits]
        _refuse_repeats(names, "the traits' names")
        _refuse_repeats([effect.name for effect in self.random], "the random effects' names")
        terms = [*self.factors(), *self.covariate_terms()]
        parts: list[Term | RandomEffect] = [*terms, *self.random]
        for part in parts:
            if unknown := [name for name in part.traits or [] if name not in names]:
                raise ValueError(f"the model has no trait {listed(unknown)}; its traits are {listed(names)}")
            _refuse_repeats(part.traits or [], "an effect's traits")
        for trait in self.traits:
            entering = [term for term in terms if trait.name in (term.traits or names)]
            keys = [" within ".join(filter(None, [one.column, getattr(one, "within", None)])) for one in entering]
            _refuse_repeats([trait.column, *keys], "a trait's column and those in its `fixed` and `covariates`")
        for effect in self.random:
            effect.traits = effect.traits or names
        return self

    def factors(self) -> list[Term]:
        return [Term(column=entry) if isinstance(entry, str) else entry for entry in self.fixed]

    def covariate_terms(self) -> list[Covariate]:
        return [Covariate(column=entry) if isinstance(entry, str) else entry for entry in self.covariates]
