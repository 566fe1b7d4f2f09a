"""The same for effects on markers, whose matrices are worked out here by dense algebra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.calibration.families import N_ANIMALS, PRIOR, Simulated, prior_variance
from benchmarks.calibration.terms import base, observed, pedigree_root
from sampler.data.table import positions_in

N_MARKERS, BLEND = 15, 0.05  # fewer than the animals, so G is singular


def _genotyped(rng: Generator, made: Simulated, who: Any) -> Any:
    """Gives the data set these animals' doses, the first two a pair of clones, and returns their G."""
    assert made.pedigree is not None
    doses = rng.binomial(2, rng.uniform(0.3, 0.7, N_MARKERS), (len(who), N_MARKERS))
    doses[:4] = [[0], [0], [1], [2]]  # no filter then drops a marker
    made.genotypes = {"id": made.pedigree["id"].gather(who)} | {f"m{k}": own for k, own in enumerate(doses.T)}
    means = doses.mean(axis=0)
    return (doses - means) @ (doses - means).T / np.sum(means * (1 - means / 2))


def _with_effect(rng: Generator, made: Simulated, means: Any, relationship: str, matrix: Any) -> Simulated:
    assert made.pedigree is not None
    made.model["random"].append({"name": "genomic", "column": "id", "relationship": relationship, "prior": PRIOR})
    made.truth["variance[genomic,y]"] = variance = prior_variance(rng)
    values = rng.multivariate_normal(np.zeros(N_ANIMALS), variance * matrix, method="eigh")
    return observed(rng, made, means + values[positions_in(made.pedigree["id"], made.records["id"])])


def markers(rng: Generator) -> Simulated:
    made, means = base(rng)
    return _with_effect(rng, made, means, "markers", _genotyped(rng, made, np.arange(N_ANIMALS)))


def single_step(rng: Generator) -> Simulated:
    """Half of the data sets are fitted in the form that large pedigrees get."""
    (made, means), who = base(rng), rng.permutation(N_ANIMALS)[: N_ANIMALS // 2]
    assert made.pedigree is not None
    root, block = pedigree_root(made.pedigree, made.pedigree["id"]), np.ix_(who, who)
    inherited = (root @ root.T)[block]
    genomic = (1 - BLEND) * _genotyped(rng, made, who) + BLEND * inherited
    scale = (inherited.diagonal().mean() - inherited.mean()) / (genomic.diagonal().mean() - genomic.mean())
    precision = np.linalg.inv(root @ root.T)
    precision[block] += np.linalg.inv(scale * (genomic - genomic.mean()) + inherited.mean()) - np.linalg.inv(inherited)
    made.as_if_large = rng.random() < 0.5
    return _with_effect(rng, made, means, "single_step", np.linalg.inv(precision))
