"""Parameters from the prior and data from them, for each kind of trait and of model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import special, stats

from sampler.data.simulate import places, studbook

N_ANIMALS, N_EVENTS, FIELD = 24, 15, 6
N_RECORDS = N_EVENTS * FIELD
PRIOR, WIDEST = {"df": 8, "scale": 0.4}, 2.5


@dataclass
class Simulated:
    model: dict[str, Any]
    records: dict[str, Any]
    truth: dict[str, float]
    pedigree: pl.DataFrame | None = None
    genotypes: dict[str, Any] | None = None
    as_if_large: bool = False  # for a single step
    thin: int = 8
    widths: list[str] = field(default_factory=list)  # thresholds, whose flat prior is cut to a box


def prior_variance(rng: Generator) -> float:
    return PRIOR["df"] * PRIOR["scale"] / rng.chisquare(PRIOR["df"])


def animal_model(rng: Generator, trait: dict[str, Any], noise: Any = None) -> tuple[Simulated, Any]:
    """A genetic effect under the default prior, a permanent one, and a covariate. Returns the liabilities too."""
    genetic, permanent, slope, mean = (
        rng.standard_t(3) ** 2 / 4,
        prior_variance(rng),
        rng.normal(0, 0.5),
        rng.normal(0, 0.5),
    )
    pedigree, values = studbook(N_ANIMALS, 3, genetic, rng)
    animals, x = (
        np.argsort(rng.random((N_EVENTS, N_ANIMALS)), axis=1)[:, :FIELD].ravel(),
        rng.standard_normal(N_RECORDS),
    )
    liabilities = mean + slope * x + (values + np.sqrt(permanent) * rng.standard_normal(N_ANIMALS))[animals]
    model = {
        "traits": [{"name": "y", **trait}],
        "covariates": ["x"],
        "coefficient_prior": {"sd": 0.5},
        "random": [
            {"name": "animal", "column": "id", "relationship": "pedigree", "prior": {"half_t": 0.5}},
            {"name": "permanent", "column": "id", "prior": PRIOR},
        ],
    }
    truth = {"variance[animal,y]": genetic, "variance[permanent,y]": permanent, "coefficient[y,x]": slope}
    truth |= {} if trait["type"] == "rank" else {"coefficient[y,intercept]": mean}
    records = {"id": pedigree["id"].gather(animals), "x": x, "event": np.arange(N_RECORDS) // FIELD}
    return Simulated(model, records, truth, pedigree), liabilities + (
        rng.standard_normal(N_RECORDS) if noise is None else noise
    )


def tied_places(liabilities: Any) -> Any:
    """Second and third are level in every other event, and the last two are unplaced."""
    finish = np.minimum(places(liabilities.reshape(-1, FIELD)), FIELD - 1)
    finish[::2][finish[::2] == 3] = 2
    return finish.ravel()


def ranks(rng: Generator) -> Simulated:
    made, liabilities = animal_model(rng, {"type": "rank", "event": "event"})
    made.records["y"] = tied_places(liabilities)
    return made


def binary(rng: Generator) -> Simulated:
    made, liabilities = animal_model(rng, {"type": "binary"})
    made.records["y"] = liabilities > 0
    return made


def ordinal(rng: Generator) -> Simulated:
    while True:  # choosing data sets by their records alone leaves the posterior as it is
        made, liabilities = animal_model(rng, {"type": "ordinal"})
        cuts = np.append(0, np.cumsum(rng.uniform(0, WIDEST, 2)))
        made.records["y"], made.widths = np.digitize(liabilities, cuts), ["threshold[y,2]", "threshold[y,3]"]
        made.truth |= dict(zip(made.widths, cuts[1:], strict=True))
        if len(set(made.records["y"])) == 4:
            return made


def _measured(rng: Generator, trait: dict[str, Any], noise: Any, **residual: str) -> Simulated:
    variance = prior_variance(rng)
    made, liabilities = animal_model(rng, trait, np.sqrt(variance) * noise)
    made.model["residual"], made.truth["variance[residual,y]"] = {"prior": PRIOR, **residual}, variance
    made.records["y"] = liabilities
    return made


def gaussian(rng: Generator) -> Simulated:
    return _measured(rng, {"type": "gaussian"}, rng.standard_normal(N_RECORDS))


def censored(rng: Generator) -> Simulated:
    made = _measured(rng, {"type": "censored", "censored": "alive"}, rng.standard_normal(N_RECORDS))
    ends = rng.normal(0.7, 1, N_RECORDS)
    made.records |= {"alive": made.records["y"] > ends, "y": np.minimum(made.records["y"], ends)}
    return made


def student_t(rng: Generator) -> Simulated:
    df = 1 / rng.uniform(1 / 1001, 1 / 2) - 1
    made = _measured(rng, {"type": "gaussian"}, rng.standard_t(df, N_RECORDS), distribution="t")
    made.truth["df[y]"] = df
    return made


def joint(rng: Generator) -> Simulated:
    """A measurement with gaps, a yes or no, and ranks, with full covariance matrices."""
    genetic, sd = stats.invwishart(8, 3.2 * np.eye(3)).rvs(random_state=rng), abs(rng.standard_t(3))
    correlations = -np.eye(3)
    while np.linalg.eigvalsh(correlations)[0] <= 0:
        upper = np.triu(rng.uniform(-1, 1, (3, 3)), 1)
        correlations = np.eye(3) + upper + upper.T
    animals = np.argsort(rng.random((N_EVENTS, N_ANIMALS)), axis=1)[:, :FIELD].ravel()
    values = rng.multivariate_normal(np.zeros(3), genetic, N_ANIMALS)[animals] + rng.normal(0, 0.5, 3)
    a, b, c = (values + rng.multivariate_normal(np.zeros(3), correlations, N_RECORDS) * [sd, 1, 1]).T
    records = {"id": animals, "event": np.arange(N_RECORDS) // FIELD, "b": b > 0, "c": tied_places(c)}
    model = {
        "traits": [
            {"name": "a", "type": "gaussian"},
            {"name": "b", "type": "binary"},
            {"name": "c", "type": "rank", "event": "event"},
        ],
        "coefficient_prior": {"sd": 0.5},
        "random": [{"name": "id", "column": "id", "prior": PRIOR}],
        "residual": {"prior": {"half_t": 1}},
    }
    truth = {"variance[id,a]": genetic[0, 0], "variance[id,c]": genetic[2, 2], "covariance[id,b,c]": genetic[1, 2]}
    truth |= {"variance[residual,a]": sd**2, "correlation[residual,a,c]": correlations[0, 2]}
    truth["correlation[residual,b,c]"] = correlations[1, 2]
    return Simulated(model, records | {"a": np.where(rng.random(N_RECORDS) < 0.2, np.nan, a)}, truth, thin=12)


def _sticks(concentration: float, rng: Generator) -> Any:
    return -np.diff(np.concatenate([[1], np.cumprod(rng.beta(concentration, 1, 300)), [0]]))


def dirichlet(rng: Generator) -> Simulated:
    concentration, variance = rng.gamma(2, 1), 4 * prior_variance(rng)
    labels = rng.choice(301, 18, p=_sticks(concentration, rng))
    animals = np.argsort(rng.random((N_RECORDS // 18, 18)), axis=1).ravel()
    liabilities = rng.normal(0, np.sqrt(variance), 301)[labels][animals] + rng.standard_normal(N_RECORDS)
    effect = {"name": "id", "column": "id", "distribution": "dirichlet", "prior": {"df": 8, "scale": 1.6}}
    model = {"traits": [{"name": "y", "type": "rank", "event": "event"}], "random": [effect]}
    records = {"id": animals, "event": np.arange(N_RECORDS) // FIELD, "y": tied_places(liabilities)}
    truth = {"variance[id,y]": variance, "concentration[id]": concentration, "clusters[id]": len(set(labels))}
    return Simulated(model, records, truth)


def ranked_sets(rng: Generator) -> Simulated:
    """Each of the three families in turn, by chance."""
    family, weights, given = str(rng.choice(["normal", "bernoulli", "poisson"])), _sticks(1.0, rng), np.arange(24) % 3
    atoms = np.array([0.0, 0.5, 1.0]) + rng.normal(0, 0.5, 3) + rng.normal(0, 0.5**0.5, (301, 3))
    means = {"normal": atoms, "bernoulli": special.expit(atoms), "poisson": np.exp(atoms)}[family]
    labels, prior = rng.choice(301, 24, p=weights), {"mean": [0, 0.5, 1], "mean_covariance": 0.25, "covariance": 0.5}
    own = means[labels, given]
    if family == "normal":
        values, prior["noise"] = rng.normal(own, np.sqrt(prior_variance(rng))), PRIOR
    else:
        values = rng.poisson(own) if family == "poisson" else rng.binomial(1, own)
    model = {"kind": "ranked_set", "value": "y", "rank": "rank", "set_size": 3, "family": family, "prior": prior}
    truth = {
        "mean[1]": weights @ means[:, 0],
        "mean[population]": (weights @ means).mean(),
        "clusters": len(set(labels)),
    }
    return Simulated(model, {"y": values, "rank": given + 1}, truth, thin=4)
