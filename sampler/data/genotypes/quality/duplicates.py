"""Samples whose genotypes are nearly the same: one plant or animal twice, or else clones, twins or sister lines."""

from __future__ import annotations

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.data.genotypes.packed import spans
from sampler.data.genotypes.quality.panel import Panel

DUPLICATE = 0.9  # the correlation of centred doses above which two samples are reported
SUSPECT = 0.8  # the same on a subset of the markers, which may err by a few hundredths
SCHEMA = {"id": pl.String, "other": pl.String, "correlation": pl.Float64, "same": pl.Float64, "n_markers": pl.Int64}


def duplicates(panel: Panel) -> pl.DataFrame:
    """Each such sample with its closest match, closest first. All pairs would be too many, among clones."""
    pairs = _suspects(panel.for_search(len(panel.doses)))
    if not len(pairs):
        return pl.DataFrame(schema=SCHEMA)
    sums = np.zeros((5, len(pairs)))
    for means, (one, other) in panel.confirming(*pairs.T):
        is_called, is_same = ~np.isnan(one + other), np.abs(one - other) < 0.5
        one, other = (np.where(is_called, doses - means[:, None], 0) for doses in (one, other))
        sums[:3] += [np.einsum("ij,ij->j", *both) for both in ((one, other), (one, one), (other, other))]
        sums[3:] += np.count_nonzero(is_same, axis=0), np.count_nonzero(is_called, axis=0)
    products, own, others, n_same, n_called = sums
    correlations = np.minimum(products / np.sqrt(np.maximum(own * others, 1e-12)), 1.0).round(6)
    names = (panel.screened.ids.gather(positions) for positions in pairs.T)
    columns = *names, correlations, n_same / np.maximum(n_called, 1), n_called.astype(np.int64)
    found = pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)))
    return found.filter(pl.col("correlation") > DUPLICATE).sort(-pl.col("correlation"), "id", "other")


def _suspects(panel: Panel) -> Ints:
    rows, n_samples = panel.centred(), len(panel.doses)
    # A missing call shrinks a correlation by the root of the call rate. Undone, a poor sample finds its twin too.
    call_rates = np.mean(~np.isnan(panel.doses), axis=1, dtype=np.float32)
    rows /= np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows) * call_rates, 1e-12))[:, None]
    closest, partner = np.full(n_samples, SUSPECT, np.float32), np.full(n_samples, -1)
    for span in spans(n_samples, n_samples):
        block = rows[span] @ rows[: span.stop].T
        np.fill_diagonal(block[:, span], 0.0)
        for lines, first, first_other in ((block, span.start, 0), (block.T, 0, span.start)):
            highest = lines.max(axis=1)
            better = np.flatnonzero(highest > closest[first : first + len(lines)])
            closest[first + better] = highest[better]
            partner[first + better] = first_other + lines[better].argmax(axis=1)
    found = np.flatnonzero(partner >= 0)
    return np.unique(np.sort(np.column_stack([found, partner[found]]), axis=1), axis=0)
