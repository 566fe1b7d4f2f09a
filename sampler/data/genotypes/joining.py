"""Genotypes of several files on one set of markers, matched by name and allele."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.genotypes.alleles import UNNAMED, Match, Verdict, match
from sampler.data.genotypes.intake import OPTIONS, Intake
from sampler.data.genotypes.packed import Chips, Genotypes, spans
from sampler.data.genotypes.screening import require_ploidy
from sampler.data.ids import warn_of_look_alikes
from sampler.data.table import positions_in

# Two runs of one sample differ at under 1% of their calls, and full sibs at about a third.
MOST_DISCORD, FEWEST_COMPARED = 0.1, 20
MOST_CHIPS, MOST_RUNS = 200, 20


def aligned(
    genotypes: Genotypes, markers: pl.DataFrame, ploidy: int, notices: list[Notice], means: Floats | None = None
) -> Genotypes:
    """The samples on exactly these markers, counting their alleles. A marker that the genotypes lack is missing.

    With the markers' mean doses in the fit, a file that counts other alleles without naming them is noticed.
    """
    require_ploidy(genotypes, ploidy)
    found = match(markers, genotypes.markers)
    _require_shared(found, genotypes, "these genotypes", "the fitted ones")
    remarks = found.remarks()
    if (lacking := found.verdicts == Verdict.LACKING).any():
        names = listed(markers["name"].filter(lacking), 3)
        remarks.insert(0, f"{lacking.sum():,} ({names}) are not in the file, and count as missing")
    if remarks:
        message = f"Of the {markers.height:,} markers that were fitted, {'; '.join(remarks)}."
        notices.append(Notice(code="markers_aligned", message=message))
    run = _Run(genotypes, found.positions, found.is_turned, np.arange(genotypes.n_samples))
    blocks = (run.doses(span, ploidy) for span in spans(markers.height, genotypes.n_samples))
    own = Genotypes.of(genotypes.ids, markers, blocks)
    if means is not None:
        notices += _of_mirrored_candidates(own, means / ploidy, ploidy)
    return own


def _of_mirrored_candidates(candidates: Genotypes, frequencies: Floats, ploidy: int) -> Iterator[Notice]:
    """Over all markers together, so that it holds for one inbred seedling too."""
    tally = candidates.tally()
    if not len(lopsided := np.flatnonzero((np.abs(frequencies - 0.5) > 0.3) & (tally.n_called > 0))):
        return
    theirs, ours = frequencies[lopsided], tally.totals[lopsided] / tally.n_called[lopsided] / ploidy
    due, found = (np.where(theirs < 0.5, own, 1 - own).mean() for own in (theirs, ours))
    if found - due > max(0.1, 4 * np.sqrt(due * (1 - due) / len(lopsided))):
        message = (
            f"The alleles that are rare in the fit, at a mean frequency of {due:.2f}, have one of {found:.2f} in these "
            "genotypes. Unless they are of another population, the two files count different alleles, and the values "
            "are wrong. Send them coded as the fitted ones were."
        )
        yield Notice(code="frequencies_mirrored", message=message)


@dataclass(frozen=True)
class _Run:
    """Some samples of one file, none of them twice, seen on the joined markers."""

    genotypes: Genotypes
    positions: Ints  # of each joined marker in the file, or -1
    is_turned: Mask
    samples: Ints
    source: str = ""

    @property
    def ids(self) -> pl.Series:
        return self.genotypes.ids.gather(self.samples)

    def doses(self, span: slice, ploidy: int) -> np.ndarray:
        positions, is_turned = self.positions[span], self.is_turned[span]
        is_whole = len(self.samples) == self.genotypes.n_samples
        doses = self.genotypes.doses(np.maximum(positions, 0), None if is_whole else self.samples)
        doses[is_turned] = ploidy - doses[is_turned]
        doses[positions < 0] = np.nan
        return doses


def joined(parts: list[tuple[str, Genotypes]], intake: Intake, *, corrects: bool = False) -> Genotypes:
    """All samples on all markers, from files and their names. A sample that comes twice is merged.

    If its two runs cannot be of one individual, that is refused, unless the later file `corrects` the first.
    """
    ids = pl.concat([part.ids for _, part in parts]).unique(maintain_order=True)
    warn_of_look_alikes(ids, "the genotypes", intake.notices)
    if len(parts) == 1 and len(ids) == parts[0][1].n_samples:
        return parts[0][1]
    markers, runs = _matched(parts, intake)
    ploidy = _ploidy(parts, intake, any(run.is_turned.any() for run in runs))
    intake.require_size(len(ids), markers.height, "The joined genotypes", max(part.bits for _, part in parts))
    _check_frequencies(runs, markers, ploidy, intake)
    runs = _reconciled([own for run in runs for own in _without_repeats(run)], ploidy, intake, corrects)
    places = [positions_in(ids, run.ids) for run in runs]
    blocks = (_merged(runs, places, len(ids), span, ploidy)[0] for span in spans(markers.height, len(ids)))
    formats = dict.fromkeys(name for _, part in parts for name in part.format.split(", "))
    stated = ploidy if any(part.ploidy for _, part in parts) else None
    whole = Genotypes.of(ids, markers, blocks)
    return replace(whole, format=", ".join(formats), ploidy=stated, chips=_chips(runs, places, len(ids), intake))


def added_chip(earlier: Genotypes, later: Genotypes, intake: Intake) -> Genotypes:
    return joined([("the earlier genotypes", earlier), ("the added genotypes", later)], intake, corrects=True)


def _matched(parts: list[tuple[str, Genotypes]], intake: Intake) -> tuple[pl.DataFrame, list[_Run]]:
    markers, ids = parts[0][1].markers, parts[0][1].ids
    found = [(np.arange(markers.height), np.zeros(markers.height, bool))]
    for number, (source, part) in enumerate(parts[1:], 1):
        own, others = match(markers, part.markers), parts[0][0] if number == 1 else "the files before it"
        is_known = part.ids.is_in(ids.implode())
        if (own.verdicts != Verdict.LACKING).any() or not is_known.any():  # or else another chromosome of the same
            _require_shared(own, part, source, others)
        if remarks := own.remarks():
            intake.warn("markers_aligned", f"In {source}, against {others}: {'; '.join(remarks)}.")
        new = np.flatnonzero(positions_in(markers["name"], part.markers["name"]) < 0)
        markers, ids = pl.concat([own.markers, part.markers[new]]), pl.concat([ids, part.ids.filter(~is_known)])
        intake.require_size(len(ids), markers.height, "The joined genotypes")
        found.append((np.append(own.positions, new), np.append(own.is_turned, np.zeros(len(new), bool))))
    runs = []
    for (source, part), (positions, is_turned) in zip(parts, found, strict=True):
        rest = (0, markers.height - len(positions))
        positions = np.pad(positions, rest, constant_values=-1)
        runs.append(_Run(part, positions, np.pad(is_turned, rest), np.arange(part.n_samples), source))
    return markers, runs


def _ploidy(parts: list[tuple[str, Genotypes]], intake: Intake, is_needed: bool) -> int:
    stated = {part.ploidy: source for source, part in parts if part.ploidy}
    ploidy = max(stated, default=intake.options.ploidy or 2)
    above = [source for source, part in parts if (stated or is_needed) and part.tally().largest.max() > ploidy]
    if len(stated) > 1 or (stated and above):
        other = above[0] if above else stated[min(stated)]
        message = (
            f"The calls in {stated[ploidy]} have a ploidy of {ploidy}, and those in {other} do not. Send one ploidy."
        )
        raise InputError("mixed_ploidy", message, "genotypes")
    if above:
        message = (
            f"Some doses must be turned to the other allele, and those in {above[0]} exceed 2. Give `ploidy` in "
            f"{OPTIONS}."
        )
        raise InputError("ploidy_needed", message, "genotypes")
    return ploidy


def _check_frequencies(runs: list[_Run], markers: pl.DataFrame, ploidy: int, intake: Intake) -> None:
    """Where alleles have no names, or the names mislead, only their frequencies show that another one was counted."""
    ploidy = max(ploidy, *(int(np.ceil(run.genotypes.tally().largest.max())) for run in runs))

    def leaning(run: _Run) -> np.ndarray:
        tally = run.genotypes.tally()
        own = np.where(tally.n_called >= 10, tally.totals / np.maximum(tally.n_called, 1) / ploidy - 0.5, 0.0)
        own = own[run.positions] * (run.positions >= 0) * np.where(run.is_turned, -1, 1)
        return np.sign(own) * (np.abs(own) > 0.3)

    first = leaning(runs[0])
    for run in runs[1:]:
        both = first * leaning(run)
        if (n_mirrored := int((both < 0).sum())) > max(0.02 * np.count_nonzero(both), 4):
            message = (
                f"At {n_mirrored:,} markers, the allele that is rare in {runs[0].source} is the common one in "
                f"{run.source}: {listed(markers['name'].filter(both < 0), 3)}. Unless these are very different "
                "populations, the files count different alleles, and relationships between them will be wrong. Send "
                "both in a form that names its alleles on one strand, such as bed or VCF."
            )
            intake.warn("frequencies_mirrored", message)


def _without_repeats(run: _Run) -> list[_Run]:
    turn = run.ids.to_frame().select(pl.int_range(pl.len()).over("id")).to_series().to_numpy()
    if turn.max() >= MOST_RUNS:
        message = (
            f"{run.source} has the id '{run.ids[int(turn.argmax())]}' {turn.max() + 1:,} times. Give each its own."
        )
        raise InputError("repeated_id", message, run.source)
    return [replace(run, samples=np.flatnonzero(turn == number)) for number in range(turn.max() + 1)]


def _merged(runs: list[_Run], places: list[Ints], n_samples: int, span: slice, ploidy: int) -> tuple[np.ndarray, Ints]:
    """The doses, missing where runs disagree. Also, for each sample, how many calls came again and how many differ."""
    doses = np.full((span.stop - span.start, n_samples), np.nan, np.float32)
    is_filled, counts = np.zeros(n_samples, bool), np.zeros((2, n_samples), np.int64)
    for run, own in zip(runs, places, strict=True):
        if not len(own) or (run.positions[span] < 0).all():
            continue
        later = run.doses(span, ploidy)
        if (again := is_filled[own]).any():
            before, now = doses[:, own[again]], later[:, again]
            gaps = np.abs(np.where(np.isinf(before), np.nan, before) - now)
            counts[:, own[again]] += np.array([(gaps >= 0).sum(0), (gaps > 0.5).sum(0)])
            later[:, again] = np.where(gaps > 0.5, np.inf, np.where(np.isnan(before), now, before))
        doses[:, slice(own[0], own[-1] + 1) if (np.diff(own) == 1).all() else own] = later
        is_filled[own] = True
    if counts[1].any():
        doses[np.isinf(doses)] = np.nan
    return doses, counts


def _reconciled(runs: list[_Run], ploidy: int, intake: Intake, corrects: bool) -> list[_Run]:
    every = pl.concat([run.ids for run in runs])
    if (twice := every.filter(every.is_duplicated()).unique(maintain_order=True)).is_empty():
        return runs
    repeats = [replace(run, samples=run.samples[positions_in(twice, run.ids) >= 0]) for run in runs]
    places, widest = [positions_in(twice, run.ids) for run in repeats], max(run.genotypes.n_samples for run in runs)
    blocks = spans(len(runs[0].positions), max(widest, len(twice)))
    n_compared, n_differing = np.sum([_merged(repeats, places, len(twice), span, ploidy)[1] for span in blocks], axis=0)
    is_other = n_differing > MOST_DISCORD * np.maximum(n_compared, FEWEST_COMPARED)
    if is_other.any():
        first, others = int(np.argmax(is_other)), twice.filter(is_other)
        sources = " and ".join(
            dict.fromkeys(run.source for run, own in zip(repeats, places, strict=True) if first in own)
        )
        message = (
            f"'{twice[first]}' is genotyped more than once in {sources}, and "
            f"{n_differing[first] / n_compared[first]:.0%} of the calls differ: too many for one individual."
        )
        message += f" The same holds for {listed(others[1:])}." * (len(others) > 1)
        if not corrects:
            remedy = "Remove the wrong sample, or give namesakes different ids. Or do the files count other alleles?"
            raise InputError("conflicting_samples", f"{message} {remedy}", "genotypes")
        intake.warn("samples_replaced", f"{message} The later genotypes replace the earlier ones.")
        runs = [replace(runs[0], samples=runs[0].samples[positions_in(others, runs[0].ids) < 0]), *runs[1:]]
    if (is_same := ~is_other & (n_compared > 0)).any():
        message = (
            f"Genotyped more than once, and merged: {counted(int(is_same.sum()), 'sample')} "
            f"({listed(twice.filter(is_same))}). Of {n_compared[is_same].sum():,} calls that came again, "
            f"{n_differing[is_same].sum():,} differ and count as missing."
        )
        intake.warn("samples_merged", message)
    return runs


def _chips(runs: list[_Run], places: list[Ints], n_samples: int, intake: Intake) -> Chips | None:
    """A sample that was on several chips has one of its own, with the markers of all."""
    found, of_samples = [np.zeros(len(runs[0].positions), bool)], np.zeros(n_samples, np.int64)
    for run, own in zip(runs, places, strict=True):
        earlier = run.genotypes.chips
        theirs = earlier.of_samples[run.samples] if earlier else np.zeros(len(own), np.int64)
        pairs, which = np.unique(np.column_stack([of_samples[own], theirs]), axis=0, return_inverse=True)
        of_samples[own] = len(found) + which.ravel()
        for before, chip in pairs:
            found.append(
                found[before] | ((run.positions >= 0) & (earlier.markers[chip, run.positions] if earlier else True))
            )
        numbers, used = dict[bytes, int](), np.unique(of_samples)
        renumbered = np.array([numbers.setdefault(found[chip].tobytes(), len(numbers)) for chip in used])
        found, of_samples = [np.frombuffer(key, bool) for key in numbers], renumbered[np.searchsorted(used, of_samples)]
        if len(found) > MOST_CHIPS:
            message = f"The genotypes have over {MOST_CHIPS} different sets of markers. Call the samples together."
            raise InputError("too_many_chips", message, "genotypes")
    if len(found) == 1:
        return None
    chips = Chips(of_samples, np.array(found))
    sizes = sorted(zip(chips.markers.sum(1).tolist(), np.bincount(of_samples).tolist(), strict=True), reverse=True)
    shown = "; ".join(f"{counted(count, 'sample')} on {size:,}" for size, count in sizes[:6]) + "; …" * (len(sizes) > 6)
    message = (
        f"The samples have different markers: {shown}. All share {chips.markers.all(0).sum():,}. Nothing is imputed, "
        "so a fit mostly uses those that are shared, and says which."
    )
    intake.warn("several_chips", message)
    return chips


def _require_shared(found: Match, given: Genotypes, source: str, others: str) -> None:
    if not (n_named := np.count_nonzero(found.verdicts != Verdict.LACKING)):
        message = (
            f"Between {source} and {others}, there is no marker's name in common: "
            f"{listed(given.markers['name'], 3)} against {listed(found.markers['name'], 3)}. Markers are matched by "
            f"name, so name them the same. If samples were taken for markers, give `orientation` in {OPTIONS}."
        )
        raise InputError("no_shared_markers", message, "genotypes")
    clashes = np.flatnonzero(found.verdicts == Verdict.INCOMPATIBLE)
    if 2 * len(clashes) > n_named or (found.positions < 0).all():
        name, *ours = found.markers.row(int(clashes[0]))
        _, *theirs = given.markers.filter(name=name).row(0)
        message = (
            f"Between {source} and {others}, the alleles differ at {len(clashes):,} of {n_named:,} shared markers: "
            f"'{name}' has {'/'.join(filter(None, theirs))} against {'/'.join(filter(None, ours))}. Export both in "
            f"the same coding, either A/B or nucleotides; for a final report, `alleles` in {OPTIONS} chooses."
        )
        if UNNAMED in theirs:
            message = (
                f"In {source}, {len(clashes):,} markers name no allele, as in PLINK's raw file where all samples are "
                "alike. Send the bed, or write the raw file with `--recode A include-alt`."
            )
        raise InputError("incompatible_alleles", message, "genotypes")
