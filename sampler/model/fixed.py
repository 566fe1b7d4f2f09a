"""Intercepts, factors and covariates: their columns in the design, and their prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import InputError, Notice, listed
from sampler.data.ids import refuse_damaged, warn_of_look_alikes
from sampler.data.table import Table, natural_order, positions_in
from sampler.model.aliasing import MOST_COLUMNS, aliased_columns
from sampler.model.coefficients import coefficients, labels
from sampler.model.covariates import by_level, covariate_term, evaluate, is_seen, read_covariate, within_events
from sampler.model.effects import Effect, constant_within_events, indicator
from sampler.model.layout import FixedTerm
from sampler.model.responses import Response
from sampler.model.spec.mixed import Covariate, MixedModel
from sampler.model.spec.priors import NormalPrior

# The weak prior's SD, in trait SDs. Where records are only bounds, a level with all its records at one
# extreme is held by the prior alone, so it cannot be as wide as for plain measurements.
WEAK_FOR_MEASUREMENTS, WEAK_FOR_BOUNDS = 100.0, 5.0
PINNED = 1e-5  # the prior SD that holds an aliased group at zero


@dataclass(frozen=True)
class PriorRow:
    """A normal prior, written as a made-up record: Σ weight·location = target, with unit variance."""

    weights: dict[int, float]
    target: float = 0.0


@dataclass(frozen=True)
class FixedPart:
    terms: list[FixedTerm]
    incidence: Sparse  # records × coefficients
    prior: list[PriorRow]


@dataclass(frozen=True)
class _Candidate:
    """A term before the test for aliasing. `columns` has none for a factor's reference level."""

    term: FixedTerm
    columns: Sparse
    spread: float = 1.0
    means: Floats | None = None  # of its columns, if they are a covariate's and are not centred


def build_fixed(
    model: MixedModel,
    trait: int,
    response: Response,
    effects: list[Effect],
    table: Table,
    start: int,
    notices: list[Notice],
    as_listed: bool,
) -> FixedPart:
    """One trait's fixed terms, with slots from `start` on. Its unknown-parent groups share their prior."""
    name = response.layout.name
    candidates = _candidates(model, trait, response, table, notices)
    group_slots, group_labels, group_columns = _groups(effects, trait)
    # Of two terms that overlap, the coarser keeps its coefficients, wherever it stands in the model.
    order = sorted(range(len(candidates)), key=lambda index: 0 if as_listed else _precedence(candidates[index]))
    masks = _aliased([candidates[index] for index in order], group_columns, response, model)
    aliased = [*(masks[place] for place in np.argsort(order)), masks[-1]]

    terms, columns, spreads = [], [sparse.csc_array((len(table), 0))], list[float]()
    uncentred: dict[int, float] = {}
    lost = [label for label, gone in zip(group_labels, aliased[-1], strict=True) if gone]
    for candidate, gone in zip(candidates, aliased, strict=False):
        term, kept = candidate.term, np.flatnonzero(~gone)
        slots = np.full(len(gone), -1)
        slots[kept] = start + len(spreads) + np.arange(len(kept))
        names = labels(term)[term.kind == "factor" :]
        lost += [names[position] for position in np.flatnonzero(gone)]
        if candidate.means is not None:
            uncentred.update(zip(slots[kept].tolist(), candidate.means[kept].tolist(), strict=True))
        if len(kept) or any(term.kind == "factor" and term.column == one.term.within for one in candidates):
            terms.append(term.model_copy(update={"slots": [-1] * (term.kind == "factor") + slots.tolist()}))
            columns.append(candidate.columns[:, kept])
            spreads += [candidate.spread] * len(kept)
    if lost:
        message = (
            f"In the trait '{name}', the records cannot tell {listed(lost)} apart from the other fixed effects"
            f"{'' if response.events is None else ' and the events'}. They were held at zero, so the terms that they "
            "overlap with now include them."
        )
        notices.append(Notice(code="aliased_effects", message=message))

    scale = response.scale
    for effect in effects:
        if trait in effect.layout.traits and not effect.layout.spline:
            sds = effect.covariance.scales * np.sqrt(effect.layout.mean_diagonals)
            scale = max(scale, sds[effect.layout.traits.index(trait)])
    prior = [PriorRow({slot: 1.0 / (PINNED * scale)}) for slot in group_slots[aliased[-1]]]
    free = dict(enumerate(spreads, start)) | dict.fromkeys(group_slots[~aliased[-1]], 1.0)
    if isinstance(model.coefficient_prior, NormalPrior):
        prior += _stated_prior(model.coefficient_prior.sd, list(free), terms, response.layout.offset)
    elif model.coefficient_prior == "weak":
        sd = scale * (WEAK_FOR_MEASUREMENTS if response.layout.type == "gaussian" else WEAK_FOR_BOUNDS)
        rows = {slot: PriorRow({slot: spread / sd}) for slot, spread in free.items()}
        for slot in (term.slots[0] for term in terms if term.kind == "intercept"):  # at the covariates' means
            rows[slot] = PriorRow(
                {own: mean / sd for own, mean in ({slot: 1.0} | uncentred).items()}, response.centre / sd
            )
        prior += rows.values()
    return FixedPart(terms, sparse.hstack(columns, "csr"), prior)


def _precedence(candidate: _Candidate) -> tuple[int, int, str]:
    term = candidate.term
    return ["intercept", "factor", "covariate"].index(term.kind), len(term.levels), term.column + (term.within or "")


def _stated_prior(sd: float, slots: list[int], terms: list[FixedTerm], offset: float) -> list[PriorRow]:
    """The user's prior is on the coefficients as reported."""
    rows = {slot: PriorRow({slot: 1.0 / sd}) for slot in slots}
    for one in coefficients(terms):
        if one.slot >= 0:
            target = -offset / sd if one.term.kind == "intercept" else 0.0
            rows[one.slot] = PriorRow({slot: weight / sd for slot, weight in one.weights.items()}, target)
    return list(rows.values())


def _candidates(
    model: MixedModel, trait: int, response: Response, table: Table, notices: list[Notice]
) -> list[_Candidate]:
    name, observed, events = response.layout.name, response.observed, response.events
    candidates = []
    if events is None:
        ones = sparse.csc_array(observed[:, None].astype(float))
        candidates.append(_Candidate(FixedTerm(kind="intercept", trait=trait, column="intercept", slots=[]), ones))

    def is_usable(column: str, values: np.ndarray, levels: Ints) -> bool:
        if not is_seen(values, levels, events):
            notices.append(constant_within_events(column, name))
        elif np.ptp(values[observed]) == 0:
            message = f"'{column}' is the same in every record of '{name}', so it was left out of that trait."
            notices.append(Notice(code="constant_term", message=message))
        else:
            return True
        return False

    factors = [term.column for term in model.factors() if name in (term.traits or [name])]
    for column in factors:
        table.require(column, observed, f"the trait '{name}' needs it. Fill it in, or empty the trait's cell")
        codes, candidate = _factor(column, trait, response, table)
        if is_usable(column, codes, codes):
            warn_of_look_alikes(pl.Series(candidate.term.levels, dtype=pl.String), f"the column '{column}'", notices)
            candidates.append(candidate)
            _warn_of_censored_levels(candidate.term, codes, response, model, notices)
    for spec in (term for term in model.covariate_terms() if name in (term.traits or [name])):
        values, codes, levels = read_covariate(spec, response, table)
        if is_usable(spec.column, values, codes):
            has_heights = len(levels) < 2 or spec.within in factors or not is_seen(codes, codes, events)
            if not has_heights:
                notices.append(_lines_meet(spec, name))
            supported = _as_supported(spec, values[observed], notices) if table.is_part else spec
            term = covariate_term(supported, trait, values[observed], levels, has_heights)
            candidates.append(_covariate(term, values, codes, events))
    return candidates


def _as_supported(spec: Covariate, values: Floats, notices: list[Notice]) -> Covariate:
    if (n_distinct := len(np.unique(values))) > spec.order + spec.smooth:
        return spec
    shape = "a straight line" if n_distinct == 2 else f"a polynomial of order {n_distinct - 1}"
    message = f"'{spec.column}' had only {n_distinct} different values, so it was fitted as {shape}."
    notices.append(Notice(code="order_lowered", message=message))
    return spec.model_copy(update={"order": n_distinct - 1})


def _lines_meet(spec: Covariate, trait: str) -> Notice:
    message = (
        f"In '{trait}', '{spec.column}' is fitted within '{spec.within}', which is not under `fixed`. So the levels' "
        f"lines all meet where '{spec.column}' is 0. Add '{spec.within}' to `fixed` to give each a height of its own."
    )
    return Notice(code="lines_meet_at_zero", message=message)


def _warn_of_censored_levels(
    term: FixedTerm, codes: Ints, response: Response, model: MixedModel, notices: list[Notice]
) -> None:
    if response.censored is None:
        return
    n_uncensored = np.bincount(codes[response.observed & ~response.censored], minlength=len(term.levels))
    if found := [f"{term.column}={term.levels[level]}" for level in np.flatnonzero(n_uncensored == 0)]:
        consequence = (
            "With a flat prior these levels have no finite value, and the chains will drift for ever"
            if model.coefficient_prior == "flat"
            else "The data only say how high these levels are at least, and the prior says the rest"
        )
        message = (
            f"All records of '{response.layout.name}' are censored for {listed(found)}. {consequence}. "
            "Merge each with a level that has uncensored records, or make the factor a random effect."
        )
        notices.append(Notice(code="censored_level", message=message))


def _factor(column: str, trait: int, response: Response, table: Table) -> tuple[Ints, _Candidate]:
    refuse_damaged(table, column)
    cells = table.labels(column)
    levels = natural_order(cells.filter(response.observed))
    codes = np.where(response.observed, positions_in(levels, cells), -1)
    columns = indicator(codes, len(levels))
    if response.events is not None:
        # Ranks ignore what an event's runners share. Taking off the level that most of them have keeps
        # the columns sparse, and frees the coefficients from the many events of one sex or age.
        events = indicator(response.events, response.events.max() + 1)
        shares = sparse.diags_array(1.0 / events.sum(axis=0)) @ (events.T @ columns)
        columns = columns - events @ (shares > 0.5).astype(float)
    term = FixedTerm(kind="factor", trait=trait, column=column, levels=levels.to_list(), slots=[])
    return codes, _Candidate(term, columns.tocsc()[:, 1:])


def _covariate(term: FixedTerm, values: Floats, levels: Ints, events: Ints | None) -> _Candidate:
    evaluated, observed = evaluate(term, values), levels >= 0
    columns, own = by_level(evaluated, levels, len(term.levels)), evaluated[observed]
    columns = within_events(columns, events)
    if not term.levels:  # the prior is weak against the differences that ranks can see
        own = columns.toarray()[observed]
    means = None if term.is_centred else columns.sum(axis=0) / observed.sum()
    return _Candidate(term, columns.tocsc(), float(np.sqrt(own.var(axis=0).mean())), means)


def _groups(effects: list[Effect], trait: int) -> tuple[Ints, list[str], list[Sparse]]:
    """The slots and names of the trait's unknown-parent groups, and what each adds to each record."""
    slots, names, columns = [], [], []
    for effect in sorted(effects, key=lambda effect: effect.layout.name):
        layout = effect.layout
        for component, its_trait in enumerate(layout.component_traits):
            if layout.groups and its_trait == trait:
                slots += effect.group_slots(component).tolist()
                part = layout.basis.parts[component // len(layout.traits)].label.strip(".")
                names += [f"{part} group {code}".strip() for code in layout.groups]
                columns.append(effect.incidence(component) @ sparse.csr_array(effect.group_fractions()))
    return np.array(slots, np.int64), names, columns


def _aliased(candidates: list[_Candidate], groups: list[Sparse], response: Response, model: MixedModel) -> list[Mask]:
    """A mask over each candidate's columns, and a last one over the groups."""
    no_columns = sparse.csc_array((len(response.values), 0))
    parts = [*(candidate.columns for candidate in candidates), sparse.hstack([no_columns, *groups])]
    masks = [np.zeros(part.shape[1], bool) for part in parts]
    tested, absorbed = list(range(len(parts))), None
    if response.events is not None:
        absorbed = indicator(response.events, response.events.max() + 1)
    elif sum(map(len, masks)) > MOST_COLUMNS // 4:
        largest = max(range(len(candidates)), key=lambda index: len(masks[index]))
        if candidates[largest].term.kind == "factor":
            reference = parts[0] - sparse.csc_array(parts[largest].sum(axis=1)[:, None])
            absorbed = sparse.hstack([reference, parts[largest]], "csc")
            tested = [index for index in tested if index not in (0, largest)]
    sizes = [len(masks[index]) for index in tested]
    if sum(sizes) > MOST_COLUMNS:
        if model.coefficient_prior != "flat":
            return masks  # a proper prior keeps the posterior proper whatever is aliased
        message = (
            f"The trait '{response.layout.name}' has too many fixed levels to test them for aliasing, which a flat "
            "prior needs. Leave `coefficient_prior` at its default, or make the large factors random."
        )
        raise InputError("too_many_levels", message, "coefficient_prior")
    found = aliased_columns(sparse.hstack([parts[index] for index in tested], "csc"), absorbed)
    for index, mask in zip(tested, np.split(found, np.cumsum(sizes)[:-1]), strict=True):
        masks[index] = mask
    return masks
