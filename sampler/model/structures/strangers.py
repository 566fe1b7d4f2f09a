"""Recorded individuals that a pedigree or a matrix does not hold."""

from __future__ import annotations

import polars as pl

from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data import ids
from sampler.model.spec.mixed import RandomEffect


def missing_table(spec: RandomEffect, what: str) -> InputError:
    message = f"The effect '{spec.name}' needs a {what}, and the dataset has none. Send one with the records."
    return InputError("no_relationship", message, spec.name)


def find_strangers(
    spec: RandomEffect, found: pl.Series, known: pl.Series, what: str, notices: list[Notice]
) -> pl.Series:
    strangers = found.filter(~found.is_in(known.implode()))
    _refuse_look_alikes(f"ids of the effect '{spec.name}'", strangers, known, what, spec)
    if len(strangers) == len(found):
        message = (
            f"No individual of the effect '{spec.name}' is in the {what}. The records have {listed(found, 3)}, "
            f"and the {what} has {listed(known, 3)}. Both must use the same ids."
        )
        raise InputError("ids_do_not_match", message, spec.name)
    if len(strangers):
        message = (
            f"The {what} lacks {counted(len(strangers), 'recorded individual')} of '{spec.name}': "
            f"{listed(strangers)}. They were added as unrelated to all others"
            f"{', with the same mix of groups as the average recorded individual' * bool(spec.groups)}."
        )
        notices.append(Notice(code=f"not_in_{spec.relationship}", message=message))
    return strangers


def check_genotyped(
    spec: RandomEffect, genotyped: pl.Series, recorded: pl.Series, pedigree: pl.Series, notices: list[Notice]
) -> None:
    known = pl.concat([pedigree, recorded.alias(pedigree.name)]).unique(maintain_order=True)
    unknown = genotyped.filter(~genotyped.is_in(known.implode()))
    _refuse_look_alikes("genotyped ids", unknown, known, "pedigree or the records", spec)
    if len(unknown) == len(genotyped):
        message = (
            f"No genotyped individual is in the pedigree or the records of '{spec.name}'. The genotypes have "
            f"{listed(genotyped, 3)}, and the others have {listed(known, 3)}. All must use the same ids."
        )
        raise InputError("ids_do_not_match", message, spec.name)
    if len(pedigree) and len(lacking := genotyped.filter(~genotyped.is_in(pedigree.implode()))):
        message = (
            f"The pedigree lacks {counted(len(lacking), 'genotyped individual')}, taken as founders: {listed(lacking)}."
        )
        notices.append(Notice(code="genotyped_founders", message=message))


def _refuse_look_alikes(whose: str, strangers: pl.Series, known: pl.Series, what: str, spec: RandomEffect) -> None:
    if pairs := ids.look_alikes(strangers, known):
        message = (
            f"Some {whose} are not in the {what}, but differ from one that is only by "
            f"{ids.LOOK_ALIKE}: {ids.show_pairs(pairs)}. Write them the same in both. If they really are different "
            f"individuals, give each a row of its own in the {what}."
        )
        raise InputError("similar_ids", message, spec.name)
