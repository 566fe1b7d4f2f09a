"""GIBBSTHUR (Varona and Legarra 2020), a Fortran program for ranks beside other traits."""

from __future__ import annotations

import resource
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.peers.peer import BURN_IN, Run, execute, fill_budget, levels, named, pedigree_of, require, require_plain
from sampler.base.arrays import Floats, Ints
from sampler.model.design import Design
from sampler.model.effects import Effect
from sampler.model.responses import Response

UNPLACED = 99  # its code for a runner behind all who were placed


def run(design: Design, seconds: float, executable: Path) -> Run:
    require_plain(design, "rank", "gaussian")
    require(any(trait.type == "rank" for trait in design.layout.traits), "not set up for a model without ranks")
    # It wants ranks as the last traits, and an animal effect as the last effect.
    traits = np.argsort([trait.is_liability for trait in design.layout.traits], kind="stable")
    effects = np.argsort([bool(effect.relationship) for effect in design.layout.effects], kind="stable")
    related = [effect.relationship for effect in design.layout.effects if effect.relationship]
    require(related in ([], ["pedigree"]), "not set up for a supplied matrix, or several effects on the pedigree")
    require(all(one.ploidy == 2 for one in map(pedigree_of, design.effects) if one), "not set up for polyploids")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = _write_data(design, traits, [design.effects[index] for index in effects], folder)

        def chain(iterations: int) -> Run:
            # All is declared burn-in, which spares it the summaries. It writes every draw regardless.
            (folder / "parameters.txt").write_text("\n".join([*settings, str(iterations), str(iterations), "1\n"]))
            (folder / "samples.txt").write_text("")
            before = _children_seconds()
            printed = execute([executable.resolve()], folder)
            spent, rows = _children_seconds() - before, (folder / "samples.txt").read_text()
            numbers = pl.Series(rows.split(), dtype=pl.String).cast(pl.Float64, strict=False).to_numpy()
            shape = (iterations, len(effects) + 1, sum(range(len(traits) + 1)))
            complete = len(numbers) == np.prod(shape) and np.isfinite(numbers).all()
            require(complete, f"its draws are incomplete. It ended with: {' '.join(printed.split())[-200:]}")
            kept = numbers.reshape(shape)[round(BURN_IN * iterations) :]
            draws = named(design, _covariances(design, kept, traits, effects))
            return Run(draws, iterations, spent, BURN_IN * spent, _differences(design))

        return fill_budget(chain, seconds)


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _write_data(design: Design, traits: Ints, effects: list[Effect], folder: Path) -> list[str]:
    """Write the records and the pedigree, and return the lines of the parameter file that describe them."""
    responses, records = [design.responses[trait] for trait in traits], design.records
    ranks = [response for response in responses if response.events is not None]
    terms: dict[tuple[str, str], set[int]] = {}
    for term in sorted(design.layout.fixed, key=lambda term: term.kind != "covariate"):
        terms.setdefault((term.kind, term.column), set()).add(term.trait)

    columns: list[tuple[Floats | Ints, int, set[int]]] = []  # values, number of levels, and the traits that have it
    for (kind, column), users in terms.items():
        if kind == "covariate":
            values = records.numbers(column)
            columns.append((np.nan_to_num(values - np.nanmean(values)), 1, users))
        elif kind == "factor":
            codes = records.labels(column).rank("dense").fill_null(1).to_numpy()
            columns.append((codes, codes.max(), users))
        else:
            columns.append((np.ones(len(records), int), 1, users))
    first_event = len(columns)
    for trait, response in zip(traits, responses, strict=True):
        if response.events is not None:
            columns.append((response.events.clip(0) + 1, response.events.max() + 1, {trait}))
    columns += [(levels(effect) + 1, effect.layout.n_levels, set(traits)) for effect in effects]

    table = [*(values for values, _, _ in columns), *map(_recorded, responses)]
    order = np.lexsort((table[-len(ranks)], table[first_event]))  # it would sort them by bubble sort
    frame = pl.DataFrame({str(position): values[order] for position, values in enumerate(table)})
    frame.write_csv(folder / "records.txt", separator=" ", include_header=False)

    size, pedigree = effects[-1].layout.n_levels, pedigree_of(effects[-1])
    parents = np.full((size, 2), -1)
    if pedigree:
        parents[: len(pedigree)] = np.column_stack([pedigree.sires, pedigree.dams])
    parents[parents < 0] = size  # its one unknown-parent group, which it holds at zero
    np.savetxt(folder / "pedigree.txt", 1 + np.column_stack([np.arange(size), parents]), "%d")

    lines: list[list[object]] = [
        ["records.txt"],
        ["pedigree.txt"],
        [len(columns)],
        [sum(kind == "covariate" for kind, _ in terms)],
        [1],  # unknown-parent groups
        [len(traits)],
        [0],  # threshold traits
        [0],  # their categories
        [len(ranks)],
        [first_event + 1 + rank for rank in range(len(ranks))],
        [len(effects) - 1],
        [1],  # animal effects
        [count for _, count, _ in columns],
    ]
    lines += [[int(trait in users) for _, _, users in columns] for trait in traits]
    return [" ".join(map(str, line)) for line in lines]


def _recorded(response: Response) -> Floats:
    """It reads 0 as missing and a negative measurement as censored, and starts every variance at 1."""
    values = response.values
    if response.events is None:
        return np.nan_to_num(1.0 + (values - np.nanmin(values)) / response.scale)
    frame = pl.DataFrame({"event": response.events, "place": values})
    places = frame.select(pl.col("place").rank("dense").over("event")).to_series().to_numpy()
    require(places[np.isfinite(values)].max() < UNPLACED, f"it takes at most {UNPLACED - 1} places in an event")
    return np.select([np.isnan(values), np.isinf(values)], [0, UNPLACED], places.astype(int))


def _covariances(design: Design, triangles: Floats, traits: Ints, effects: Ints) -> list[Floats]:
    """It writes upper triangles, the animal effect's first, already scaled to a residual variance of 1 for ranks."""
    one, other = (traits[side] for side in np.triu_indices(len(traits)))
    matrices = np.empty((*triangles.shape[:2], len(traits), len(traits)))
    matrices[..., one, other] = matrices[..., other, one] = triangles
    scales = [response.scale for response in design.responses]
    return [matrices[:, i] * np.outer(scales, scales) for i in (*np.argsort(np.roll(effects, 1)), -1)]


def _differences(design: Design) -> list[str]:
    notes = ["Its priors are flat on coefficients and (co)variances, with a rank's residual variance left free."]
    if any((one := pedigree_of(effect)) and one.inbreeding.any() for effect in design.effects):
        notes.append("It ignores the inbreeding in this pedigree.")
    for response in design.responses:
        if response.events is not None:
            placed = np.column_stack([response.events, response.values])[np.isfinite(response.values)]
            if tied := len(placed) - len(np.unique(placed, axis=0)):
                notes.append(f"It puts {tied:,} dead heats in '{response.layout.name}' in the order of the file.")
    return notes
