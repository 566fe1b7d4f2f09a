"""A finished fit: what a notebook gets back, and what the service stores and answers from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import polars as pl

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, listed
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.reading import read_genotypes
from sampler.data.options import Reading
from sampler.decisions.changes import Changes, changes
from sampler.decisions.lists import Lists
from sampler.decisions.matings.planning import plan_matings
from sampler.decisions.matings.schemas import MatingPlan, MatingsRequest
from sampler.decisions.report import report
from sampler.decisions.selection import Selection, SelectionRequest, select
from sampler.decisions.trend import By, Trend, trend
from sampler.decisions.viewing import Standard, View
from sampler.fitting import display
from sampler.model.design import Design
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.ranked_set import RankedSetModel
from sampler.model.spec.sampling import Sampling
from sampler.posterior import comparison, export
from sampler.posterior.backtest import Backtest, backtest
from sampler.posterior.candidates import Evaluated, evaluate, genomic_effect, marker_effects
from sampler.posterior.clusters import Clusters, share_cluster
from sampler.posterior.effects import effect_tables_at
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior
from sampler.posterior.predictions import Prediction, PredictionRequest, predict
from sampler.posterior.profiles import Profile
from sampler.posterior.summary import Summary
from sampler.posterior.trajectories import Trajectory, changing_table, trajectory
from sampler.posterior.variances import with_variances_of
from sampler.ranked_set.curves import Curves

if TYPE_CHECKING:
    import xarray

    from sampler.fitting.validation import Validated

Rows = Sequence[Mapping[str, Any]]
At = float | str | date | None
MOMENTS, RECORDS, PROFILES = "moments", "records", "profiles"


@dataclass
class Findings:
    """All but the summary. What a kind of model does not have stays empty."""

    draws: dict[str, Floats]
    effects: dict[str, pl.DataFrame] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)
    posterior: Posterior | None = None
    design: Callable[[], Design] | None = None
    dataset: Callable[[], Dataset] | None = None
    warnings: list[Notice] = field(default_factory=list)  # that hold only if the chains have converged


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `rankmerit.fit`. `fit.summary["heritability[place]"].mean` is a good place to start."""

    model: MixedModel | RankedSetModel
    sampling: Sampling
    summary: Summary
    _found: Findings

    def __repr__(self) -> str:
        return display.as_text(self.summary)

    def _repr_html_(self) -> str:
        return display.as_html(self.summary)

    @property
    def _posterior(self) -> Posterior:
        if self._found.posterior is None:
            raise InputError("wrong_kind", "This is for mixed models. A ranked-set fit has a summary and curves.")
        return self._found.posterior

    @cached_property
    def _lists(self) -> Lists:
        posterior, found = self._posterior, self._found
        assert isinstance(self.model, MixedModel) and found.dataset
        return Lists(self.model, posterior, found.dataset, partial(_estimates, found))

    @property
    def effect_names(self) -> list[str]:
        return list(self._found.effects)

    def effects(
        self, name: str, trait: str | None = None, level: str | None = None, at: At = None, **view: Any
    ) -> pl.DataFrame:
        """An effect's levels, best first within each trait. `ability` sums the effects on the genetic one's column.

        `at` picks a point of a curve or a time of a drift. By default it is the curve's mean over its range, and the
        last time in the data. `view` may filter by sex, born_from, born_to, min_progeny, min_records, min_reliability,
        search and `where=["COLUMN=VALUE"]`, name a `base=[ID]` or a base_year, and list traits as `lower_is_better`.
        """
        name, options = self._effect(name, trait), parse(View, view)
        table = self._lists.whole(name, _text(at), options)
        if trait is not None and len(self._posterior.layout.traits) > 1:
            table = table.filter(trait=trait)
        table = self._lists.chosen(name, table, options)
        return table if level is None else table.filter(level=level)

    def _effect(self, name: str | None, trait: str | None = None) -> str:
        """The genetic one by default. It refuses an effect or a trait that the fit lacks."""
        if name is not None and name not in self.effect_names:
            message = f"There is no effect {listed([name])}. This fit has {listed(self.effect_names, 30) or 'none'}."
            raise InputError("unknown_effect", message, "name")
        if trait is not None:
            self._posterior.trait(trait)
        return name or self._lists.main_effect()

    def trend(
        self, effect: str | None = None, *, trait: str | None = None, by: By | None = None, at: At = None, **view: Any
    ) -> Trend:
        """Mean breeding value and inbreeding `by` birth_year or generation. `view` is as in `effects`."""
        found = trend(self._lists, self._effect(effect, trait), trait, by, _text(at), parse(View, view))
        found.warnings += self._caveats
        return found

    def changes(
        self, since: Fit, effect: str | None = None, *, trait: str | None = None, at: At = None, **view: Any
    ) -> Changes:
        """Each individual's value and rank in an earlier fit and now, and why it moved. `view` is as in `effects`."""
        names = self._effect(effect, trait), since._effect(effect)
        found = changes(self._lists, since._lists, *names, trait, _text(at), parse(View, view))
        found.warnings.extend(self._caveats)
        if not since.summary.converged:
            message = "The earlier fit had not converged, so a value may have moved for that reason alone."
            found.warnings.append(Notice(code="earlier_not_converged", message=message))
        return found

    def report(
        self,
        title: str = "Evaluation",
        *,
        top: int = 10,
        at: At = None,
        facts: Mapping[str, str] | None = None,
        **standard: Any,
    ) -> str:
        """One HTML file for a committee. `standard` may hold base, base_year and lower_is_better, as in `effects`.

        Each list has the `top` best. `facts` are printed at the end.
        """
        lists, shown = self._lists if self._found.posterior else None, parse(Standard, standard)
        return report(title, dict(facts or {}), self.model, self.sampling, self.summary, lists, _text(at), shown, top)

    @property
    def _moments(self) -> Moments:
        return Moments.of_frame(self._found.tables[MOMENTS])

    def trajectory(self, name: str, level: str, trait: str | None = None, along: str | None = None) -> Trajectory:
        """One level's curve, or its form over time, with a band and its records. `along` names the column."""
        table = changing_table(self._posterior, name, trait)
        return trajectory(self._posterior, self._moments, self._found.tables[RECORDS], table, level, along)

    def profiles(self) -> list[Profile]:
        """Heritabilities and variances along each curve, and the shapes of polynomial and smooth covariates."""
        return [Profile(**one) for one in self._found.reports.get(PROFILES, {}).get("items", [])]

    def outliers(self) -> pl.DataFrame:
        """The records that Student-t residuals weigh down most. An ordinary record's weight is about 1."""
        if "outliers" not in self._found.tables:
            message = 'Only t residuals weigh records. Fit with "residual": {"distribution": "t"}.'
            raise InputError("no_weights", message)
        return self._found.tables["outliers"]

    def clusters(self, effect: str) -> Clusters:
        """Of a Dirichlet process effect: the number of clusters, the concentration, and the levels' distribution."""
        if f"clusters/{effect}" not in self._found.reports:
            raise InputError("no_clusters", f'There is no effect {listed([effect])} with "distribution": "dirichlet".')
        return Clusters(**self._found.reports[f"clusters/{effect}"])

    def partition(self, effect: str) -> pl.DataFrame:
        """Each level's cluster in a representative partition, and its probability of standing apart from the rest."""
        self.clusters(effect)
        return self._found.tables[f"clusters/{effect}"]

    def share_cluster(self, effect: str, one: str, other: str) -> float:
        """The probability that two levels are in the same cluster."""
        self.clusters(effect)
        return share_cluster(self._posterior, effect, one, other)

    def curves(self) -> Curves:
        """Of a ranked-set model: densities, CDFs and the regression curve with their bands."""
        if "curves" not in self._found.reports:
            raise InputError("wrong_kind", "Only a model of the kind `ranked_set` has curves.")
        return Curves(**self._found.reports["curves"])

    def draws(self) -> dict[str, Floats]:
        """Each summary parameter's draws, shaped chains × draws."""
        return dict(self._found.draws)

    def draws_table(self) -> pl.DataFrame:
        """The same with a row for each draw, as R's posterior package reads them."""
        return export.draws_table(self._found.draws)

    def to_arviz(self) -> xarray.DataTree:
        """The same as ArviZ takes them: `arviz.summary(fit.to_arviz())`."""
        return export.to_tree(self._found.draws, {"seed": self.sampling.seed, "model": self.model.model_dump_json()})

    def to_netcdf(self) -> bytes:
        """The same as a file that ArviZ opens."""
        return export.to_netcdf(self.to_arviz())

    def predict(
        self,
        entrants: Rows,
        *,
        trait: str | None = None,
        pedigree: Rows = (),
        orders: Sequence[Sequence[int]] = (),
        genotypes: Any = None,
    ) -> Prediction:
        """Win and place probabilities for a field, and those of any `orders`, given as positions in it.

        Entrants may name the samples of `genotypes`, as in `candidates`.
        """
        fields = {"entrants": entrants, "trait": trait, "pedigree": pedigree, "orders": orders}
        notices: list[Notice] = []
        request = parse(PredictionRequest, fields, "prediction")
        answer = predict(
            self._posterior, request, _genotypes(genotypes, None, notices), lambda: self._lists.particulars
        )
        answer.warnings += notices + self._caveats
        return answer

    @property
    def _caveats(self) -> list[Notice]:
        return [warning for warning in self.summary.warnings if warning.code in ("mode_only", "not_converged")]

    def candidates(
        self,
        genotypes: Any,
        *,
        pedigree: Any = None,
        effect: str | None = None,
        at: float | str | None = None,
        reading: Mapping[str, Any] | None = None,
    ) -> Evaluated:
        """Breeding values and reliabilities of newly genotyped individuals, with no new fit.

        `genotypes` and `reading` are as in `rankmerit.fit`. `pedigree` gives their parents, for `single_step`.
        """
        posterior, notices = self._posterior, list[Notice]()
        index = genomic_effect(posterior, effect)
        fitted = _estimates(self._found, posterior.layout.effects[index].name, _text(at))
        if (read := _genotypes(genotypes, reading, notices)) is None:
            raise InputError("no_genotypes", "Send the candidates' genotypes.", "genotypes")
        table, warnings = evaluate(posterior, index, fitted, read, pedigree, _text(at))
        return Evaluated(table, notices + warnings + self._caveats)

    def marker_effects(self, effect: str | None = None, at: float | str | None = None) -> pl.DataFrame:
        """For each marker that was used and each trait, the effect of one more copy of the counted allele."""
        index = genomic_effect(self._posterior, effect)
        fitted = _estimates(self._found, self._posterior.layout.effects[index].name, _text(at))
        return marker_effects(self._posterior, index, fitted)

    def select(
        self,
        weights: Mapping[str, float] | None = None,
        *,
        best: int = 1,
        candidates: Iterable[str] | None = None,
        among: Any = None,
        lower_is_better: Sequence[str] | None = None,
        effect: str | None = None,
        pedigree: Rows = (),
        genotypes: Any = None,
    ) -> Selection:
        """Each candidate's weighted index of breeding values, and its probability of being among the `best`.

        Without `weights` it is the first trait's value. `among` maps the filters of `effects` to their values.
        """
        fields = {"weights": weights, "best": best, "candidates": candidates, "effect": effect, "pedigree": pedigree}
        fields |= {"among": among, "lower_is_better": lower_is_better}
        request, notices = parse(SelectionRequest, fields, "selection"), list[Notice]()
        table, warnings = select(self._lists, request, _genotypes(genotypes, None, notices))
        return Selection(table, notices + warnings + self._caveats)

    def matings(self, sires: Iterable[str], dams: Iterable[str], **options: Any) -> MatingPlan:
        """A sire for each dam: the most gain under a bound on coancestry, and then the least inbreeding.

        `options` may hold effective_size, max_matings, max_inbreeding, and those of `select` that define the index.
        """
        plan = plan_matings(self._lists, parse(MatingsRequest, {"sires": sires, "dams": dams, **options}))
        plan.warnings += self._caveats
        return plan

    def loo(self) -> comparison.Score:
        """The mean log-likelihood and PSIS-LOO, for `rankmerit.compare`. It takes seconds, so keep the result."""
        if self._found.design is None:
            raise InputError("no_loo", "Leave-one-out needs the draws of a mixed model's full run.")
        return comparison.score(self._found.design(), self._posterior.joint, self.sampling.seed)

    def backtest(self, records: Any, *, pedigree: Any = None, trait: str | None = None) -> Backtest:
        """Score the fit's predictions on later records, given as to `rankmerit.fit`."""
        posterior, later = self._posterior, records if isinstance(records, Dataset) else Dataset.read(records, pedigree)
        assert isinstance(self.model, MixedModel) and self._found.dataset
        return backtest(posterior, self.model, later.pedigree and self._found.dataset().pedigree, later, trait)

    def validate(
        self,
        records: Any = None,
        *,
        pedigree: Any = None,
        genotypes: Any = None,
        reading: Mapping[str, Any] | None = None,
        progress: Callable[[int, int], object] | None = None,
        **request: Any,
    ) -> Validated:
        """Score the model's forecasts of what it has not seen. `request` is as in the HTTP API.

        `validate(folds=5)` leaves out individuals in turn. `validate(column="year", after=2020)` compares the young
        ones' values with and without the later records. `validate(records, column="date")` forecasts each day of later
        records, given as to `rankmerit.fit`, and then learns from it. `progress` gets the steps done and planned.
        """
        from sampler.fitting.validation import validate  # it builds on this class

        files = {"pedigree": pedigree, "genotypes": genotypes}
        return validate(self, records, reading=reading, progress=progress, **files, **request)

    def mended_model(self, finding: int | None = None) -> dict[str, Any]:
        """A model to fit next: with the remedies of all that `summary.adequacy` found, or of one, counted from 1."""
        return self.summary.mended_model(finding)

    def known_variances(self, model: Any) -> MixedModel:
        """The model with its variances fixed at this fit's posterior means, as the method `mode` needs them."""
        posterior = self._posterior
        assert isinstance(self.model, MixedModel)
        return with_variances_of(posterior, self.model, parse_model(model))


def _text(at: At) -> str | None:
    return None if at is None else str(at)


def _estimates(found: Findings, name: str, at: str | None) -> pl.DataFrame:
    """An effect's table as it was fitted."""
    if at is None:
        return found.effects[name]
    assert found.posterior
    tables = [table for table in found.posterior.tables if table.name == name]
    if not any(table.curve or table.drifting for table in tables):
        raise InputError("invalid_at", f"'{name}' has no curve and no drift, so it takes no `at`.", "at")
    return effect_tables_at(found.posterior, Moments.of_frame(found.tables[MOMENTS]), tables, at)


def _genotypes(source: Any, reading: Mapping[str, Any] | None, notices: list[Notice]) -> Genotypes | None:
    options = parse(Reading, reading or {}, "reading").genotypes
    return None if source is None else read_genotypes(source, options, notices=notices)


def posterior_of(fit: Fit) -> Posterior:
    """For the service's own use. It is no part of the public interface."""
    return fit._posterior


def lists_of(fit: Fit) -> Lists:
    """Likewise."""
    return fit._lists
