"""A finished fit: what a notebook gets back, and what the service stores and answers from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from sampler.archive import pack, unpack
from sampler.arrays import Floats
from sampler.data.dataset import Dataset, array_to_frame, array_to_pedigree, frame_to_array, pedigree_to_array
from sampler.errors import InputError, listed
from sampler.mixed.design import Design, build_design
from sampler.mixed.layout import Layout
from sampler.mixed.parameters import parameters
from sampler.posterior import comparison, export
from sampler.posterior.joint import STORED, JointDraws, ReadRanges
from sampler.posterior.levels import FittedLevels
from sampler.posterior.posterior import Posterior
from sampler.posterior.predictions import Prediction, PredictionRequest, predict
from sampler.posterior.selection import Selection, SelectionRequest, select
from sampler.posterior.summary import Summary
from sampler.spec import MixedModel, Sampling
from sampler.validation import parse

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `sampler.fit`. `fit.summary["heritability[place]"].mean` is a good place to start."""

    model: MixedModel = field(repr=False)
    sampling: Sampling
    summary: Summary = field(repr=False)
    _trace: Floats = field(repr=False)
    _tables: dict[str, pl.DataFrame] = field(repr=False)
    _outliers: pl.DataFrame | None = field(repr=False)
    _posterior: Posterior = field(repr=False)
    _design: Callable[[], Design] = field(repr=False)

    @property
    def effect_names(self) -> list[str]:
        return list(self._tables)

    def effects(self, name: str, trait: str | None = None, level: str | None = None) -> pl.DataFrame:
        """An effect's levels, best first within each trait. `ability` sums the effects on the genetic one's column."""
        if name not in self._tables:
            message = f"There is no effect '{name}'. This fit has {listed(self._tables, 30) or 'none'}."
            raise InputError("unknown_effect", message, "name")
        table = self._tables[name]
        if trait is not None:
            self._posterior.trait(trait)
            table = table.filter(pl.col("trait") == trait)
        return table if level is None else table.filter(pl.col("level") == level)

    def outliers(self) -> pl.DataFrame:
        """The records that Student-t residuals weigh down most. An ordinary record's weight is about 1."""
        if self._outliers is None:
            message = 'Only t residuals weigh records. Fit with "residual": {"distribution": "t"}.'
            raise InputError("no_weights", message)
        return self._outliers

    def draws(self) -> dict[str, Floats]:
        """Each summary parameter's draws, shaped chains × draws."""
        return parameters(self._posterior.layout, self._trace)

    def draws_table(self) -> pl.DataFrame:
        """The same with a row for each draw, as R's posterior package reads them."""
        return export.draws_table(self.draws(), self._trace.shape[:2])

    def to_netcdf(self) -> bytes:
        """The same as a file that ArviZ opens."""
        attributes: dict[str, str | int] = {"seed": self.sampling.seed, "model": self.model.model_dump_json()}
        return export.to_netcdf(self.draws(), self._trace.shape[:2], attributes)

    def predict(
        self, entrants: Rows, *, trait: str | None = None, pedigree: Rows = (), orders: Sequence[Sequence[int]] = ()
    ) -> Prediction:
        """Win and place probabilities for a field, and those of any `orders`, given as positions in it."""
        fields = {"entrants": entrants, "trait": trait, "pedigree": pedigree, "orders": orders}
        return predict(self._posterior, parse(PredictionRequest, fields, "prediction"))

    def select(
        self,
        weights: Mapping[str, float],
        *,
        best: int = 1,
        candidates: Sequence[str] | None = None,
        effect: str | None = None,
        pedigree: Rows = (),
    ) -> Selection:
        """Each candidate's weighted index of breeding values, and its probability of being among the `best`."""
        fields = {"weights": weights, "best": best, "candidates": candidates, "effect": effect, "pedigree": pedigree}
        return select(self._posterior, parse(SelectionRequest, fields, "selection"))

    def loo(self) -> comparison.Score:
        """The mean log-likelihood and PSIS-LOO, for `sampler.compare`. It takes seconds, so keep the result."""
        return comparison.score(self._design(), self._posterior.joint, self.sampling.seed)


def dump_fit(fit: Fit) -> tuple[bytes, bytes | memoryview]:
    """An archive of all but the joint draws of the effects, and those as a bare matrix that can be read in ranges."""
    posterior = fit._posterior
    described = {"model": fit.model, "sampling": fit.sampling, "summary": fit.summary, "layout": posterior.layout}
    header = {name: part.model_dump(mode="json") for name, part in described.items()}
    arrays = {"trace": fit._trace, "dispersion": posterior.joint.dispersion}
    arrays |= {f"table/{number}": frame_to_array(table) for number, table in enumerate(fit._tables.values())}
    if fit._outliers is not None:
        arrays["outliers"] = frame_to_array(fit._outliers)
    for number, levels in enumerate(posterior.levels):
        arrays[f"names/{number}"] = frame_to_array(levels.names.alias("name").to_frame())
        if levels.pedigree is not None:
            arrays[f"pedigree/{number}"] = pedigree_to_array(levels.pedigree)
    size = posterior.layout.n_locations * posterior.joint.n_draws * STORED.itemsize
    return pack("fit", {**header, "tables": list(fit._tables)}, arrays), posterior.joint.read([(0, size)])[0]


def load_fit(archive: bytes, read_joint: ReadRanges, dataset: Callable[[], Dataset]) -> Fit:
    header, arrays = unpack("fit", archive)
    model, sampling, layout = MixedModel(**header["model"]), Sampling(**header["sampling"]), Layout(**header["layout"])
    levels = [
        FittedLevels(
            array_to_frame(arrays[f"names/{number}"])["name"],
            array_to_pedigree(arrays[f"pedigree/{number}"]) if f"pedigree/{number}" in arrays else None,
        )
        for number in range(len(layout.effects))
    ]
    return Fit(
        model,
        sampling,
        Summary(**header["summary"]),
        arrays["trace"],
        {name: array_to_frame(arrays[f"table/{number}"]) for number, name in enumerate(header["tables"])},
        array_to_frame(arrays["outliers"]) if "outliers" in arrays else None,
        Posterior(layout, levels, JointDraws(read_joint, arrays["dispersion"]), sampling.seed),
        lambda: build_design(model, dataset()),
    )
