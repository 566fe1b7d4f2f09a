"""What a user may ask of a mixed model."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from sampler.base.errors import listed
from sampler.base.parsing import Spec

RESIDUAL = "residual"
ABILITY = "ability"

Positive = Annotated[float, Field(gt=0, le=1e100)]
Column = Annotated[str, Field(min_length=1)]
# Commas and brackets would make parameter names such as variance[EFFECT,TRAIT] ambiguous.
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^,\[\]\x00-\x1f]+$")]
Columns = Column | Annotated[list[Column], Field(min_length=1)]
Matrix = Positive | list[Positive] | list[list[float]]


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


class GaussianTrait(_Trait):
    """A plain measurement."""

    type: Literal["gaussian"]


class CensoredTrait(_Trait):
    """A measurement of which some records are only lower bounds."""

    type: Literal["censored"]
    censored: Column
    """The column that is true (1) where the real value lies above the one recorded."""


class OrdinalTrait(_Trait):
    """A score in ordered categories."""

    type: Literal["ordinal"]
    categories: Annotated[list[str], Field(min_length=2, max_length=200)] | None = None
    """Labels from low to high. By default, the numbers found."""


class BinaryTrait(_Trait):
    """A yes or a no."""

    type: Literal["binary"]
    categories: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    """The labels for no and for yes. By default 0 and 1, or an evident pair such as N and Y."""


Trait = Annotated[RankTrait | GaussianTrait | CensoredTrait | OrdinalTrait | BinaryTrait, Field(discriminator="type")]


class InverseWishart(Spec):
    """Inverse Wishart with scale matrix df·scale. For one trait, the scaled inverse chi-square."""

    df: Annotated[float, Field(gt=0, le=1e9)]
    scale: Matrix


class Known(Spec):
    """Variances that are not estimated."""

    value: Matrix


class HalfT(Spec):
    """The default: half-t with 3 degrees of freedom on each SD, and uniform on the correlations."""

    half_t: Positive | list[Positive] | None = None
    """The scale of each SD's prior. By default the trait's own: its SD, or 1 for a liability."""


def _prior_form(prior: Any) -> str:
    fields = prior if isinstance(prior, dict) else getattr(prior, "__dict__", {})
    return "Known" if "value" in fields else "InverseWishart" if "df" in fields or "scale" in fields else "HalfT"


Prior = Annotated[
    Annotated[InverseWishart, Tag("InverseWishart")] | Annotated[Known, Tag("Known")] | Annotated[HalfT, Tag("HalfT")],
    Discriminator(_prior_form),
]


class NormalPrior(Spec):
    """Independent normal priors about zero, in the user's units."""

    sd: Annotated[float, Field(ge=1e-50, le=1e50)]


class GammaPrior(Spec):
    shape: Annotated[float, Field(ge=0.01, le=1e6)]
    rate: Annotated[float, Field(ge=1e-6, le=1e6)]


Concentration = Annotated[float, Field(ge=1e-6, le=1e4)] | GammaPrior


class Term(Spec):
    """A factor or covariate that enters only some traits."""

    column: Column
    traits: Annotated[list[str], Field(min_length=1)] | None = None


class RandomEffect(Spec):
    name: Name
    column: Columns
    """The column that names its levels, or several for an interaction."""
    traits: Annotated[list[str], Field(min_length=1)] | None = None
    """By default all, with a full covariance matrix among them."""
    relationship: Literal["pedigree", "matrix"] | None = None
    role: Literal["animal", "sire"] | None = None
    """Marks the effect as genetic. For a sire, heritability counts four times the variance."""
    maternal: Column | None = None
    """A column of dams. It adds the effect NAME.maternal, correlated with the direct one."""
    groups: list[str] = []
    """Parent codes in the pedigree that stand for unknown-parent groups."""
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
        if self.distribution == "dirichlet":
            if self.groups or self.relationship not in (None, "pedigree"):
                raise ValueError("a Dirichlet process needs independent levels, or a pedigree without groups")
            self.concentration = self.concentration or GammaPrior(shape=2, rate=1)
        elif self.concentration:
            raise ValueError('`concentration` needs "distribution": "dirichlet"')
        self.role = self.role or ("animal" if self.relationship else None)
        self.prior = self.prior or HalfT()
        return self


class Residual(Spec):
    prior: Prior | None = None
    distribution: Literal["normal", "t"] = "normal"
    df: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The degrees of freedom of t residuals. If absent, they are estimated for each trait."""
    correlated_binary: bool = True
    """False holds the residual correlations among binary traits at zero."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.df is not None and self.distribution != "t":
            raise ValueError('`df` needs "distribution": "t"')
        self.prior = self.prior or HalfT()
        return self


class MixedModel(Spec):
    """A Gaussian mixed model on the traits' liabilities."""

    kind: Literal["mixed"] = "mixed"
    traits: Annotated[list[Trait], Field(min_length=1, max_length=30)]
    fixed: list[Column | Term] = []
    """Factors."""
    covariates: list[Column | Term] = []
    """Numbers, fitted as straight lines."""
    coefficient_prior: Literal["weak", "flat"] | NormalPrior = "weak"
    random: list[RandomEffect] = []
    residual: Residual = Field(default_factory=Residual)
    counts: Column | None = None
    """The column that says how many identical records a row stands for. For ranks, how many events."""

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [trait.name for trait in self.traits]
        _refuse_repeats(names, "the traits' names")
        _refuse_repeats([effect.name for effect in self.random], "the random effects' names")
        terms = [*self.terms("fixed"), *self.terms("covariates")]
        parts: list[Term | RandomEffect] = [*terms, *self.random]
        for part in parts:
            if unknown := [name for name in part.traits or [] if name not in names]:
                raise ValueError(f"the model has no trait {listed(unknown)}; its traits are {listed(names)}")
            _refuse_repeats(part.traits or [], "an effect's traits")
        for trait in self.traits:
            entering = [term.column for term in terms if trait.name in (term.traits or names)]
            _refuse_repeats([trait.column, *entering], "a trait's column and those in its `fixed` and `covariates`")
        for effect in self.random:
            effect.traits = effect.traits or names
        return self

    def terms(self, kind: Literal["fixed", "covariates"]) -> list[Term]:
        return [Term(column=entry) if isinstance(entry, str) else entry for entry in getattr(self, kind)]
