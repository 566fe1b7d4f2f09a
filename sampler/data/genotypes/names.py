"""The ids and marker names of one file: tidied as those of the records are, and each marker once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.errors import InputError, counted, listed
from sampler.data.genotypes.intake import Intake
from sampler.data.genotypes.packed import Genotypes
from sampler.data.ids import refuse_damaged
from sampler.data.table import MISSING_CODES, Table
from sampler.data.tidying import tidy


def with_sound_names(genotypes: Genotypes, source: str, intake: Intake) -> Genotypes:
    ids, names = tidy(genotypes.ids), tidy(genotypes.markers["name"])
    for what, is_nameless in {"sample": ids.is_null() | ids.is_in(MISSING_CODES), "marker": names.is_null()}.items():
        if is_nameless.any():
            message = f"In {source}, {what} number {is_nameless.arg_true()[0] + 1:,} has no name. Give it one."
            raise InputError("missing_id", message, source)
    try:
        refuse_damaged(Table(ids.to_frame(), source, np.arange(1, len(ids) + 1)), "id")
    except InputError as error:
        place = str(error.location).replace(", row ", ", sample number ").removesuffix(", column 'id'")
        raise InputError(error.code, error.message.replace(str(error.location), place), place) from None
    ids = _as_recorded(ids, genotypes.format, source, intake)
    return _each_marker_once(replace(genotypes, ids=ids, markers=genotypes.markers.with_columns(names)), source, intake)


def _as_recorded(ids: pl.Series, format: str, source: str, intake: Intake) -> pl.Series:
    if ids.str.contains(r"^-?(?:0|[1-9]\d*)\.0$").all():
        intake.warn("whole_numbers", f"In {source}, every id ends in .0, and was read without it.")
        return ids.str.strip_suffix(".0")
    if format not in ("vcf", "traw") or not ids.str.contains("._.").all() or intake.n_known(ids):
        return ids
    # In these formats PLINK writes FAMILY_ID. Any other family than 0 or the id itself may be a part of the id.
    halves = pl.Series("id", [name[len(name) // 2 + 1 :] for name in ids])
    short = halves if (halves + "_" + halves == ids).all() else ids.str.replace(r"^[^_]*_", "")
    if short is halves or ids.str.starts_with("0_").all() or (short.is_unique().all() and intake.n_known(short)):
        message = f"The ids in {source} begin with PLINK's family, and were read without: '{ids[0]}' is '{short[0]}'."
        intake.warn("family_prefix", message)
        return short
    return ids


def _each_marker_once(genotypes: Genotypes, source: str, intake: Intake) -> Genotypes:
    markers = genotypes.markers
    if markers["name"].is_unique().all():
        return genotypes
    # One site's further ALT alleles, on lines of their own, are named as they would be on one line.
    name, allele, other = pl.col("name"), pl.col("counted"), pl.col("other")
    is_further = (allele != allele.first().over(name)) & (other == other.first().over(name))
    markers = markers.with_columns(name=pl.when(is_further).then(name + "_" + allele).otherwise(name))
    is_first = markers["name"].is_first_distinct()
    if len(repeated := markers["name"].filter(~is_first).unique(maintain_order=True)):
        message = f"{source} has {counted(len(repeated), 'marker name')} more than once: {listed(repeated, 3)}."
        if 2 * is_first.sum() <= markers.height > 10:
            remedy = "Give each marker a name of its own, and one cell for both alleles, such as AG."
            raise InputError("repeated_marker", f"{message} {remedy}", source)
        intake.warn("repeated_marker", f"{message} The first of each was kept.")
    return replace(genotypes, markers=markers).only(is_first.to_numpy())
