"""The same for each kind of term. Each joins the animal model, by chance of ranks, a yes or no, or a measurement."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial import legendre
from numpy.random import Generator
from scipy import stats

from benchmarks.calibration.families import (
    FIELD,
    N_RECORDS,
    PRIOR,
    Simulated,
    animal_model,
    prior_variance,
    tied_places,
)
from sampler.data.pedigree import Pedigree, inverse_root, parent_average
from sampler.data.table import positions_in
from sampler.model.bases.spline import Spline

EVENTS = np.arange(N_RECORDS) // FIELD


def base(rng: Generator) -> tuple[Simulated, Any]:
    """And the liabilities without residuals."""
    traits: list[dict[str, Any]] = [{"type": "rank", "event": "event"}, {"type": "binary"}, {"type": "gaussian"}]
    return animal_model(rng, traits[rng.integers(3)], 0.0)


def observed(rng: Generator, made: Simulated, means: Any, sds: Any = None) -> Simulated:
    kind, made.model["residual"] = made.model["traits"][0]["type"], made.model.get("residual", {}) | {"prior": PRIOR}
    if sds is None:
        sds = np.sqrt(prior_variance(rng)) if kind == "gaussian" else 1.0
    liabilities = means + sds * rng.standard_normal(N_RECORDS)
    made.records["y"] = (
        tied_places(liabilities) if kind == "rank" else liabilities > 0 if kind == "binary" else liabilities
    )
    made.truth.pop("coefficient[y,intercept]", None)  # ranks have none
    return made


def pedigree_root(rows: pl.DataFrame, ids: pl.Series) -> Any:
    """Times its transpose, it is the relationship matrix of these individuals."""
    pedigree = Pedigree.empty().extended(rows)
    root = inverse_root(parent_average(pedigree.sires, pedigree.dams, len(pedigree)), pedigree.mendelian_variances())
    return np.linalg.inv(root.toarray())[positions_in(pedigree.ids, ids)]


def _on_pedigree(rng: Generator, made: Simulated, width: int) -> Any:
    """Records × independent draws of breeding values of variance 1."""
    assert made.pedigree is not None
    return pedigree_root(made.pedigree, made.records["id"]) @ rng.standard_normal((made.pedigree.height, width))


def drift(rng: Generator) -> Simulated:
    (made, means), variance, time_scale = base(rng), prior_variance(rng), 4.0 * rng.lognormal()
    who, days = made.records["id"].to_numpy(), np.cumsum(rng.integers(0, 3, EVENTS[-1] + 1))[EVENTS]
    covariance = variance * (who[:, None] == who) * np.exp(-np.abs(days[:, None] - days) / time_scale)
    wandering = {"column": "day", "time_scale": {"median": 4, "log_sd": 1}}
    made.model["random"].append({"name": "form", "column": "id", "drift": wandering, "prior": PRIOR})
    made.records["day"] = days
    made.truth |= {"variance[form,y]": variance, "time_scale[form]": time_scale}
    return observed(rng, made, means + rng.multivariate_normal(np.zeros(N_RECORDS), covariance, method="eigh"))


def curve(rng: Generator) -> Simulated:
    (made, means), ages = base(rng), rng.uniform(-1, 1, N_RECORDS)
    matrix = stats.invwishart(8, 3.2 * np.eye(3)).rvs(random_state=rng)
    terms, ends = (legendre.legvander(own, 2) * np.sqrt([0.5, 1.5, 2.5]) for own in (ages, np.array([-1.0, 1.0])))
    shape = {"column": "age", "order": 2, "range": [-1, 1]}
    made.model["random"].append(
        {"name": "shape", "column": "id", "relationship": "pedigree", "curve": shape, "prior": PRIOR}
    )
    made.records["age"], along = ages, ends @ matrix @ ends.T
    made.truth |= {"variance[shape,y@1]": along[1, 1], "variance[shape,y.degree1]": matrix[1, 1]}
    made.truth["correlation[shape,y@-1,y@1]"] = along[0, 1] / np.sqrt(along[0, 0] * along[1, 1])
    return observed(
        rng, made, means + np.sum(_on_pedigree(rng, made, 3) @ np.linalg.cholesky(matrix).T * terms, axis=1)
    )


def by(rng: Generator) -> Simulated:
    (made, means), variance, sites = base(rng), prior_variance(rng), EVENTS % 3
    made.model["random"].append(
        {"name": "local", "column": "id", "relationship": "pedigree", "by": "site", "prior": PRIOR}
    )
    made.records["site"], made.truth["variance[local,y]"] = sites, variance
    return observed(rng, made, means + np.sqrt(variance) * _on_pedigree(rng, made, 3)[np.arange(N_RECORDS), sites])


def smooth(rng: Generator) -> Simulated:
    """A spline, and a quadratic within a factor."""
    (made, means), variance, sexes = base(rng), prior_variance(rng), rng.integers(0, 2, N_RECORDS)
    bends, loads = (
        Spline.through(made.records["x"], "x", None, []).bends(made.records["x"]),
        rng.uniform(0, 2, N_RECORDS),
    )
    slopes, of_sex = rng.normal(0, 0.5, (2, 2)), rng.normal(0, 0.5)
    means = means + bends @ rng.normal(0, np.sqrt(variance), bends.shape[1]) + of_sex * sexes
    made.model["covariates"] = [
        {"column": "x", "smooth": True, "prior": PRIOR},
        {"column": "load", "order": 2, "within": "sex"},
    ]
    made.model["fixed"], made.records["sex"], made.records["load"] = ["sex"], sexes, loads
    made.truth |= {"variance[smooth(x),y]": variance, "coefficient[y,sex=1]": of_sex}
    made.truth["coefficient[y,load^2:sex=1]"] = slopes[1, 1]
    return observed(rng, made, means + slopes[sexes, 0] * loads + slopes[sexes, 1] * loads**2)


def classes(rng: Generator) -> Simulated:
    """With weights."""
    (made, means), variances = base(rng), np.array([prior_variance(rng) for _ in range(3)])
    variances[0] = variances[0] if made.model["traits"][0]["type"] == "gaussian" else 1.0
    made.model["residual"] = {"classes": "site", "weights": "weight"}
    made.records |= {"site": EVENTS % 3, "weight": rng.uniform(0.3, 3, N_RECORDS)}
    made.truth |= {f"variance[residual,y,{site}]": variances[site] for site in (1, 2)}
    return observed(rng, made, means, np.sqrt(variances[EVENTS % 3] / made.records["weight"]))
