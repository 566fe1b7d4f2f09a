"""The textbook Gibbs sampler for one trait: one liability, one level and one variance at a time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from scipy import sparse
from scipy.special import ndtri

from benchmarks.peers.peer import BURN_IN, Run, fill_budget, finishing_order, named, require, require_plain
from sampler.base.arrays import Floats, Ints
from sampler.kernels.streams import Stream, gamma, normal, stream_of, uniform
from sampler.kernels.variates import truncated_normal
from sampler.model.covariance import HALF_T_DF
from sampler.model.design import Design

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: bool) -> Function:
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _step(function: Function) -> Function:
    """Python never calls it, and a wrapper for its many arrays would be slow to compile."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Columns(NamedTuple):
    """A sparse matrix. Unsigned indices spare numba its test for negative ones."""

    starts: Ints
    rows: Ints
    values: Floats


class Model(NamedTuple):
    """Records are sorted into blocks: of equal places from the winner down, or of categories from the lowest up."""

    incidence: Columns
    precision: Columns  # of the locations' prior, with every variance at 1
    prior_pull: Floats  # that precision times the prior mean
    owners: Ints  # each location's effect, or one past the last for a coefficient
    counts: Floats  # the levels of each effect, then the records
    priors: Floats  # for each variance: degrees of freedom, sum of squares, and a half-t's scale or 0
    block_starts: Ints
    block_events: Ints  # empty unless the trait is a rank


class State(NamedTuple):
    liabilities: Floats
    residuals: Floats
    locations: Floats
    variances: Floats
    thresholds: Floats


def run(design: Design, seconds: float) -> Run:
    require_plain(design, "rank", "gaussian", "binary", "ordinal")
    require(len(design.responses) == 1, "not set up for several traits")
    return fill_budget(partial(chain, design), seconds)


def chain(design: Design, iterations: int) -> Run:
    (model, state), stream = _start(design), stream_of(np.random.default_rng(1))
    _sweeps(model, state, 0, stream)  # compiles
    started = time.process_time()
    trace = _sweeps(model, state, iterations, stream)
    spent = time.process_time() - started
    kept, width = trace[round(BURN_IN * iterations) :], len(state.variances)
    return Run(named(design, list(kept.T[:width]), kept[:, width:]), iterations, spent, BURN_IN * spent)


def _start(design: Design) -> tuple[Model, State]:
    (response,), size = design.responses, len(design.records)
    order: Ints = np.arange(size)
    values = response.values
    liabilities, thresholds, starts, events = values.copy(), np.empty(0), np.empty(0, int), np.empty(0, int)
    if response.events is not None:
        order, events, blocks = finishing_order(response)
        starts = np.searchsorted(blocks, np.arange(blocks[-1] + 2))
        behind = np.arange(size) - np.searchsorted(events, events)
        liabilities, events = -ndtri((behind + 0.5) / np.bincount(events)[events]), events[starts[:-1]]
    elif response.layout.is_liability:
        order = np.argsort(values, kind="stable")
        starts = np.searchsorted(values[order], np.arange(response.layout.n_thresholds + 2))
        cuts = ndtri(starts[1:-1] / size)
        liabilities, thresholds = ndtri((np.arange(size) + 0.5) / size) - cuts[0], cuts - cuts[0]

    def columns(matrix: Any) -> Columns:
        matrix = sparse.csc_array(matrix)
        return Columns(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float))

    rows, counts = design.prior_rows[:, design.fixed_slots], [effect.layout.n_levels for effect in design.effects]
    priors = [
        (one.wishart[0], one.wishart[1][0, 0], 0.0) if one.wishart else (HALF_T_DF, 0.0, np.sum(one.half_t or 0.0))
        for one in design.covariances.values()
    ]
    model = Model(
        columns(design.incidence[order]),
        columns(sparse.block_diag([*(effect.structure.precision for effect in design.effects), rows.T @ rows])),
        design.prior_rows.T @ design.prior_targets,
        np.repeat(np.arange(len(counts) + 1), [*counts, len(design.fixed_slots)]),
        np.array([*counts, size], float),
        np.array(priors, float),
        starts,
        events.astype(int),
    )
    variances = response.scale**2 * np.append(np.full(len(counts), 0.2), 1.0)
    return model, State(liabilities, liabilities.copy(), np.zeros(design.layout.n_locations), variances, thresholds)


@_compiled
def _sweeps(model: Model, state: State, count: int, stream: Stream) -> Floats:
    """A row of the variances and thresholds for each."""
    width = len(state.variances)
    trace = np.empty((count, width + len(state.thresholds)))
    for sweep in range(count):
        _liabilities(model, state, stream)
        _locations(model, state, stream)
        _variances(model, state, stream)
        for column in range(trace.shape[1]):
            trace[sweep, column] = state.variances[column] if column < width else state.thresholds[column - width]
    return trace


@_step
def _liabilities(model: Model, state: State, stream: Stream) -> None:
    """A place is bounded by both its neighbours, and a category by its thresholds (Albert and Chib 1993)."""
    starts, events, last = model.block_starts, model.block_events, len(model.block_starts) - 2
    liabilities, residuals, thresholds = state.liabilities, state.residuals, state.thresholds
    least = most = 0.0  # in the block before
    for block in range(last + 1):
        lower, upper = -math.inf, math.inf
        if len(events):
            if block > 0 and events[block - 1] == events[block]:
                upper = least
            if block < last and events[block + 1] == events[block]:
                for record in range(starts[block + 1], starts[block + 2]):
                    lower = max(lower, liabilities[record])
        else:
            lower = thresholds[block - 1] if block > 0 else lower
            upper = thresholds[block] if block < last else upper
        below, least, most = most, math.inf, -math.inf
        for record in range(starts[block], starts[block + 1]):
            mean = liabilities[record] - residuals[record]
            drawn = truncated_normal(mean, 1.0, lower, upper, stream)
            liabilities[record], residuals[record] = drawn, drawn - mean
            least, most = min(least, drawn), max(most, drawn)
        if not len(events) and block > 1:
            floor, ceiling = max(below, thresholds[block - 2]), min(least, upper)
            thresholds[block - 1] = floor + (ceiling - floor) * uniform(stream)


@_step
def _locations(model: Model, state: State, stream: Stream) -> None:
    (starts, records, weights), (prior_starts, relatives, links) = model.incidence, model.precision
    locations, residuals, variances = state.locations, state.residuals, state.variances
    for slot in range(len(locations)):
        squares = products = diagonal = pull = 0.0
        for entry in range(starts[slot], starts[slot + 1]):
            squares += weights[entry] * weights[entry]
            products += weights[entry] * residuals[records[entry]]
        for entry in range(prior_starts[slot], prior_starts[slot + 1]):
            pull -= links[entry] * locations[relatives[entry]]
            if relatives[entry] == slot:
                diagonal = links[entry]
        variance = variances[model.owners[slot]] if model.owners[slot] < len(variances) - 1 else 1.0
        precision = squares / variances[-1] + diagonal / variance
        slope = products / variances[-1] + (pull + model.prior_pull[slot]) / variance
        step = slope / precision + normal(stream) / math.sqrt(precision)
        locations[slot] += step
        for entry in range(starts[slot], starts[slot + 1]):
            residuals[records[entry]] -= weights[entry] * step


@_step
def _variances(model: Model, state: State, stream: Stream) -> None:
    (starts, relatives, links), locations, variances = model.precision, state.locations, state.variances
    squares, measured = np.zeros(len(variances)), not len(model.block_starts)
    for slot in range(len(locations)):
        total = 0.0
        for entry in range(starts[slot], starts[slot + 1]):
            total += links[entry] * locations[relatives[entry]]
        squares[model.owners[slot]] += locations[slot] * total
    if measured:
        total = 0.0
        for residual in state.residuals:
            total += residual * residual
        squares[-1] = total
    for which in range(len(variances) if measured else len(variances) - 1):
        df, prior_squares, half_t = model.priors[which, 0], model.priors[which, 1], model.priors[which, 2]
        if half_t:  # conjugate given an auxiliary scale (Huang and Wand 2013)
            prior_squares = 2.0 * df * gamma(0.5 * (df + 1.0), stream) / (df / variances[which] + half_t**-2)
        variances[which] = 0.5 * (squares[which] + prior_squares) / gamma(0.5 * (model.counts[which] + df), stream)
