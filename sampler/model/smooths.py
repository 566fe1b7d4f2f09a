"""The bends of smooth covariates. Each trait's are a random effect of their own; the straight line is a fixed term."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.errors import InputError
from sampler.data.table import Table
from sampler.model.bases.spline import Spline
from sampler.model.covariance import build_covariance
from sampler.model.covariates import by_level, is_seen, read_covariate, within_events
from sampler.model.effects import Effect
from sampler.model.layout import EffectLayout
from sampler.model.responses import Response
from sampler.model.spec.mixed import Covariate, MixedModel
from sampler.model.structures.independent import Independent


def smooth_name(spec: Covariate) -> str:
    return f"smooth({':'.join(filter(None, [spec.column, spec.within]))})"


def build_smooths(model: MixedModel, table: Table, responses: list[Response], start: int) -> list[Effect]:
    effects: list[Effect] = []
    for spec in model.covariate_terms():
        names = spec.traits or [trait.name for trait in model.traits]
        for trait, response in enumerate(responses):
            if spec.smooth and response.layout.name in names:
                first = effects[-1].layout.span.stop if effects else start
                effects += filter(None, [_smooth(spec, names, trait, response, table, first)])
    return effects


def _smooth(
    spec: Covariate, names: list[str], trait: int, response: Response, table: Table, start: int
) -> Effect | None:
    """None if the trait cannot see the covariate, or its bends. Its fixed term says so."""
    values, codes, levels = read_covariate(spec, response, table)
    if not is_seen(values, codes, response.events) or (n_distinct := len(np.unique(values[codes >= 0]))) == 1:
        return None
    if n_distinct == 2 and table.is_part:
        return None
    if n_distinct == 2:
        message = f"'{spec.column}' has only 2 different values, so it cannot bend. Leave `smooth` out."
        raise InputError("order_too_high", message, spec.column)
    spline, name = Spline.through(values[codes >= 0], spec.column, spec.within, levels), smooth_name(spec)
    loadings = within_events(by_level(spline.bends(values), codes, len(levels)), response.events)
    covariance, size = (
        build_covariance(spec.prior, name, names, {response.layout.name: response.scale}),
        loadings.shape[1],
    )
    layout = EffectLayout(
        **dict.fromkeys(["maternal", "relationship", "role", "concentration"]),
        name=name,
        columns=[name],
        groups=[],
        traits=[trait],
        start=start,
        n_levels=size,
        estimated=covariance.known is None,
        spline=spline,
    )
    bends = pl.Series([f"{level}/{bend + 1}" for level in levels or [""] for bend in range(spline.n_bends)])
    structure = Independent(bends, sparse.eye_array(size, format="csr"), np.ones(size))
    first_bends = np.where(codes >= 0, codes * spline.n_bends, -1).astype(np.int32)
    return Effect(layout, covariance, structure, [first_bends], [None], None, loadings)
