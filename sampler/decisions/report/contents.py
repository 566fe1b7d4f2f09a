"""What the report says: of the data, of the heritabilities, and of each trait."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import polars as pl

from sampler.base.errors import InputError, counted
from sampler.decisions.lists import Lists
from sampler.decisions.report.plot import Plot
from sampler.decisions.report.tables import Column, Estimate, estimate, top_list, trend_parts
from sampler.decisions.trend import trend
from sampler.decisions.viewing import Standard, View
from sampler.model.along import leading_curve, reported_points
from sampler.model.in_words import joined
from sampler.model.layout import TraitLayout
from sampler.model.spec.mixed import as_list
from sampler.model.transforms import TRANSFORMS
from sampler.posterior.expected import transform_of
from sampler.posterior.summary import Summary

_RATIOS = {
    "heritability": ("Heritability", "The part of the differences that is inherited."),
    "repeatability": ("Repeatability", "The part that stays with an individual from one record to the next."),
    "maternal_heritability": ("Maternal heritability", "The part that comes from the dam's genes for mothering."),
    "main_heritability": ("Heritability across environments", "The inherited part that shows in all of them."),
    "observed_heritability": ("Heritability as yes or no", "Unlike the first, it depends on how common a yes is."),
}


class Section(NamedTuple):
    """Of one trait."""

    trait: str
    scale: str
    lists: dict[str, list[Column]]
    trend_words: list[str]
    trend: list[Column]
    plots: list[Plot]


def data(lists: Lists) -> dict[str, str]:
    dataset = lists.dataset()
    found = {"Records": counted(len(dataset.records), "row")}
    if lists.pedigree:
        own = lists.pedigree.report()
        found["Pedigree"] = (
            f"{counted(own.n_individuals, 'individual')}, of whom {own.n_founders:,} have no known parent and "
            f"{own.n_inbred:,} are inbred"
        )
    if dataset.genotypes and lists.posterior.references:
        calls = dataset.genotypes.report()
        found["Genotypes"] = f"{calls.n_samples:,} samples and {calls.n_markers:,} markers, before the filters"
    if dataset.matrix is not None:
        found["Relationship matrix"] = counted(len(dataset.matrix.ids), "individual")
    if lists.posterior.layout.by_standing():
        for part in _by_trait(lists, None, Standard()):
            n_recorded = (part["n_records"] > 0).sum()
            words = f"{part['n_records'].sum():,} records, on {n_recorded:,} of the {part.height:,} that are rated"
            found[f"Trait {part['trait'][0]}"] = words
    return found


def _by_trait(lists: Lists, at: str | None, standard: Standard) -> list[pl.DataFrame]:
    """The individuals' rows. A group of unknown parents is not among the best."""
    return (
        lists.whole(lists.main_effect(), at, standard)
        .filter(~pl.col("level").is_in(lists.groups))
        .partition_by("trait")
    )


def ratios(lists: Lists, summary: Summary) -> list[Estimate]:
    """Without a genetic effect there is no heritability, and each effect's share stands in for it."""
    layout, wanted = lists.posterior.layout, dict[str, tuple[str, str]]()
    traits, effects = [one.name for one in layout.traits], [layout.effects[index] for index in layout.by_standing()]
    for index, trait in enumerate(traits):
        wanted |= {f"{kind}[{trait}]": (f"{name}, {trait}", why) for kind, (name, why) in _RATIOS.items()}
        for point in reported_points(leading_curve(layout, index)):
            wanted[f"heritability[{trait}{point}]"] = f"Heritability, {trait} at {point.column} {point.value:.10g}", ""
        for effect in effects:
            if not effects[0].role or effect.columns != effects[0].columns:
                name = f"Share of {' by '.join(effect.columns)}, {trait}"
                wanted[f"share[{effect.name},{trait}]"] = name, "Its part of all the differences."
    for effect in effects[:1]:
        for one, other in combinations(traits, 2):
            name = f"{'Genetic correlation' if effect.role else 'Correlation'} of {one} and {other}"
            wanted[f"correlation[{effect.name},{one},{other}]"] = name, "How far selecting for one moves the other."
    known = {parameter.name: parameter for parameter in summary.parameters}
    return [estimate(name, known[key], why) for key, (name, why) in wanted.items() if key in known]


def traits(lists: Lists, at: str | None, standard: Standard, top: int) -> list[Section]:
    if not lists.posterior.layout.by_standing():
        return []
    name, sections = lists.main_effect(), []
    headings = lists.choices(name).expected
    are_sires = lists.spec_of(name).role == "sire"
    for part in _by_trait(lists, at, standard):
        about = lists.posterior.layout.traits[lists.posterior.trait(part["trait"][0])]
        tables = {
            f"{title}: the best {min(top, own.height)} of {own.height:,}": top_list(
                own.head(top), about, headings.get(about.name), are_sires
            )
            for title, own in _groups(part, are_sires).items()
        }
        try:
            found = trend(lists, name, about.name, None, at, View(**standard.model_dump()))
        except InputError:  # there are no births and no pedigree
            found = None
        sections.append(Section(about.name, _scale(lists, about, part, standard), tables, *trend_parts(found)))
    return sections


def _groups(table: pl.DataFrame, are_sires: bool) -> dict[str, pl.DataFrame]:
    groups = {"All": table, "Parents": table.filter(pl.col("n_progeny") > 0)}
    if are_sires:
        groups = {"All": table, "With records of progeny": table.filter(pl.col("n_records") > 0)}
    elif "sex" in table.columns:
        parents = groups.pop("Parents")
        groups |= {"Sires": parents.filter(sex="male"), "Dams": parents.filter(sex="female")}
    if "birth_year" in table.columns:
        groups[f"Born in {table['birth_year'].max()!s}"] = table.filter(birth_year=pl.max("birth_year"))
    return {title: own for title, own in groups.items() if own.height and (title == "All" or own.height < table.height)}


def _scale(lists: Lists, about: TraitLayout, table: pl.DataFrame, standard: Standard) -> str:
    spec = lists.spec_of(lists.main_effect())
    whose = " and ".join(as_list(spec.column))
    what = {
        "animal": f"each {whose}'s breeding value",
        "sire": f"what each {whose} passes on to its progeny, which is half its breeding value",
        None: f"each {whose}'s own value",
    }
    unit = "One unit is the spread of luck in a single record."
    transform = transform_of(lists.model, about)
    units = f"the {TRANSFORMS[transform].words} of {about.column}" if transform else about.name
    base = "the mean of " * (len(standard.base) > 1) + joined(standard.base or [""])
    base = base if standard.base_year is None else f"the mean of those born in {standard.base_year}"
    sentences = [
        f"The value is {what[spec.role]}.",
        f"It is read at: {table['at'][0]}." if "at" in table.columns and table["at"][0] else "",
        unit if about.is_liability else f"It is in the units of {units}.",
        f"Zero is {base}." if base else "",
        "Lower is better." if lists.directions(standard)[about.name] < 0 else "Higher is better.",
        "Reliability runs from 0% (nothing known) to 100% (certain).",
    ]
    return " ".join(filter(None, sentences))
