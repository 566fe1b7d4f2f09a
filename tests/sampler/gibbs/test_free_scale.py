"""Variances that move with the scale of a lone trait's liabilities integrated out."""

import numpy as np
import pytest
from scipy import special

from sampler.data.dataset import Dataset
from sampler.gibbs.coordinates import Coordinates, ShrunkCoordinates
from sampler.gibbs.updates import collapsed
from sampler.model.design import build_design
from sampler.model.spec.mixed import MixedModel
from tests import oracles
from tests.oracles import codes, fit, slow

ANIMAL = {"name": "animal", "column": "animal", "relationship": "pedigree"}
PERMANENT = {"name": "permanent", "column": "animal"}
SCORE = {"name": "score", "type": "ordinal"}


def forget_the_count(monkeypatch):
    right = collapsed.n_scaled
    monkeypatch.setattr(collapsed, "n_scaled", lambda *given: right(*given) - 2)


def forget_the_jacobian(monkeypatch):
    monkeypatch.setattr(ShrunkCoordinates, "log_jacobian_ratio", Coordinates.log_jacobian_ratio)


@pytest.mark.parametrize("fault", [None, slow(forget_the_count), slow(forget_the_jacobian)])
def test_scores_of_relatives_have_the_exact_posterior(fault, monkeypatch):
    if fault:
        fault(monkeypatch)
    rng, size, parents = np.random.default_rng(1), 600_000, ([-1, -1, 0, 2], [-1, -1, 1, 1])
    animals, scores = np.array([[0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 1, 2, 0, 1, 2, 2]])
    genetic, permanent = (oracles.half_t(1, size, rng) for _ in range(2))
    cuts, intercepts = rng.exponential(2, size), rng.standard_normal(size)
    values = genetic[:, None] * rng.multivariate_normal(np.zeros(4), oracles.tabular_relationship(*parents), size)
    fitted = intercepts[:, None] + (values + permanent[:, None] * rng.standard_normal((size, 4)))[:, animals]
    below = special.ndtr([-fitted, cuts[:, None] - fitted])
    weights = np.choose(scores, np.diff(below, axis=0, prepend=0, append=1)).prod(axis=1) * np.exp(cuts / 2)
    exact = {"variance[animal,score]": genetic**2, "variance[permanent,score]": permanent**2}
    exact |= {"threshold[score,2]": cuts, "coefficient[score,intercept]": intercepts}

    model = {"traits": [SCORE], "coefficient_prior": {"sd": 1}, "random": [ANIMAL, PERMANENT]}
    records = {"animal": [f"a{animal}" for animal in animals], "score": scores}
    draws = fit(model, records, 5000, oracles.pedigree_rows(*parents)).draws()
    score = max(oracles.disagreement(draws[name], own, weights) for name, own in exact.items())
    assert score > 2 * oracles.LIMIT if fault else score < oracles.LIMIT


def test_shrunk_coordinates_lead_back_and_know_their_jacobian():
    """Also beside a matrix in other units, whose SDs are in the thousands."""
    by_matrix = {"name": "dominance", "column": "animal", "relationship": "matrix"}
    model = MixedModel(traits=[SCORE], random=[ANIMAL, by_matrix, {"name": "herd", "column": "herd"}])
    records = {"animal": ["a0", "a1", "a2"] * 2, "herd": [0, 0, 1, 1, 2, 2], "score": [0, 1, 2, 1, 0, 2]}
    tables = oracles.pedigree_rows([-1, -1, 0], [-1, -1, 1]), oracles.matrix_rows(1e-8 * (np.eye(3) + 0.2))
    coordinates = ShrunkCoordinates(build_design(model, Dataset.read(records, *tables)), [0, 1, 2], with_arcs=True)

    def sds(position):
        return np.sqrt(coordinates.placed(position, np.ones(6))[:3])

    def log_jacobian(position):
        slopes = [(sds(position + step) - sds(position - step)) / (2 * step.sum()) for step in np.diag(1e-6 * position)]
        return np.linalg.slogdet(slopes)[1]

    variances = np.array([[4.0, 9e8, 0.3, 1, 1, 1], [0.2, 4e7, 7.0, 1, 1, 1]])
    one, other = map(coordinates.of, variances)
    assert np.array([sds(one), sds(other)]) ** 2 == pytest.approx(variances[:, :3])
    assert coordinates.log_jacobian_ratio(one, other) == pytest.approx(log_jacobian(one) - log_jacobian(other), 1e-4)


def scored_families(n_families, heritability, n_categories):
    """Ten full sibs in each, with one score apiece."""
    rng, families = np.random.default_rng(2), np.repeat(np.arange(n_families), 10)
    between = heritability / 2
    values = rng.normal(0, between**0.5, n_families)[families] + rng.normal(0, (1 - between) ** 0.5, len(families))
    cuts = np.quantile(values, np.linspace(0, 1, n_categories + 1)[1:-1])
    numbers = {"id": range(len(families)), "sire": families, "dam": families}
    pedigree = {role: [f"{role}{number}" for number in own] for role, own in numbers.items()}
    return {"records": {"animal": pedigree["id"], "score": np.searchsorted(cuts, values)}, "pedigree": pedigree}


def test_an_animal_model_of_single_scores_mixes_quickly():
    summary = fit({"traits": [SCORE], "random": [ANIMAL]}, **scored_families(150, 0.5, 5), draws=1000).summary
    heritability = summary["heritability[score]"]
    assert heritability.hpd_lower < 0.5 < heritability.hpd_upper and heritability.ess_bulk > 500
    assert not codes(summary)


def test_scores_that_do_not_bound_their_scale_run_off_and_are_reported():
    result = fit({"traits": [SCORE], "random": [ANIMAL]}, **scored_families(15, 0.8, 9), draws=2000)
    assert "inflated_scale" in codes(result) and not result.summary.converged
    assert result.summary["heritability[score]"].median > 0.99


def test_many_fixed_levels_inflate_the_scale_and_random_ones_do_not():
    tables = scored_families(150, 0.5, 5)
    tables["records"]["herd"] = np.random.default_rng(3).permutation(1500) // 30
    fixed = fit({"traits": [SCORE], "fixed": ["herd"], "random": [ANIMAL]}, **tables, draws=1000)
    random = fit({"traits": [SCORE], "random": [ANIMAL, {"name": "herd", "column": "herd"}]}, **tables, draws=1000)
    assert fixed.summary["heritability[score]"].mean > random.summary["heritability[score]"].mean + 0.08
    assert "inflated_scale" in codes(fixed) and "inflated_scale" not in codes(random)
