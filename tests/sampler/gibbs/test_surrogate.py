"""The move for several traits' covariances: its gradients, its exactness, and its pace near a singular matrix."""

import numpy as np
import pytest

from sampler.data import simulate
from sampler.data.dataset import Dataset
from sampler.fitting.prepare import prepare
from sampler.gibbs.coordinates import Coordinates
from sampler.gibbs.surrogate import hamiltonian, shape
from sampler.gibbs.updates import collapsed, covariances, surrogate
from sampler.model.spec.sampling import Sampling
from tests import oracles
from tests.oracles import fit

SIRES, DAMS = [-1, -1, -1, 0, 0, 3, 3, 5], [-1, -1, -1, 1, 2, 4, 3, 2]
PEDIGREE, A = oracles.pedigree_rows(SIRES, DAMS), oracles.tabular_relationship(SIRES, DAMS)
ANIMALS = np.array([3, 4, 5, 6, 7, 7, 5, 4])
GAP = np.nan  # the last two traits are never on one record, so their residual correlation is held at zero
VALUES = np.array(
    [
        [1.5, -0.9, 0.9, 0.2, 2.0, 2.6, -0.8, -1.1],
        [1.0, GAP, 0.4, GAP, 2.5, GAP, -1.2, GAP],
        [GAP, 1.3, GAP, -0.5, GAP, -1.9, GAP, 0.7],
    ]
)
NAMES = ["one", "two", "three"]
RECORDS = {"calf": [f"a{n}" for n in ANIMALS], "dam": [f"a{DAMS[n]}" for n in ANIMALS], "ill": np.arange(8) % 2}
RECORDS |= dict(zip(NAMES, VALUES, strict=True))
TRAITS = [{"name": name, "type": "gaussian"} for name in NAMES]
ANIMAL = {"name": "animal", "column": "calf", "relationship": "pedigree"}


@pytest.fixture(autouse=True)
def even_on_few_records(monkeypatch):
    monkeypatch.setattr(collapsed, "LEAST_VALUES", 0)


def slopes_of(function, point, step=1e-5):
    return np.array([(function(point + way) - function(point - way)) / (2 * step) for way in step * np.eye(len(point))])


@pytest.fixture(params=["normal", "t"])
def warmed(request):
    """Every kind of entry: free, under a Wishart prior, a variance held at 1, and a correlation held at 0."""
    model = {
        "traits": [*TRAITS, {"name": "ill", "type": "binary"}],
        "random": [
            {**ANIMAL, "maternal": "dam", "traits": ["one", "ill"]},
            {
                "name": "own",
                "column": "calf",
                "traits": ["two", "three"],
                "prior": {"df": 4, "scale": [[1, 0.5], [0.5, 2]]},
            },
        ],
        "residual": {"distribution": request.param},
    }
    analysis = prepare(model, Sampling(seed=1, warmup=12), Dataset.read(RECORDS, PEDIGREE))
    chain, block = analysis.chain(0), analysis.engine.updates[0]
    for step in range(1, 13):
        analysis.engine.sweep(chain.state, chain.rng, step)
    return analysis.design, chain.state, block.marginal, block._moves[0]._gradients


def test_the_likelihoods_slopes_match_its_differences(warmed):
    _, state, marginal, gradients = warmed
    given, stacking = marginal.given(state), gradients.stacking
    point = marginal.at(marginal.factored(state.dispersion.copy(), state.root_weights), given)
    entries = stacking.entries(state.covariances)
    stack = stacking.about(entries)
    position = hamiltonian.position_of(stacking.stacked(entries), stack)
    assert stacking.moving_entries(position[None], stack)[0] == pytest.approx(entries)

    def log_likelihood(position):
        return gradients.point(stacking.moving_entries(position[None], stack)[0], given, point).log_likelihood

    slopes = gradients.of_determinant(point.left, given) + gradients.of_squares(point, given)
    directions = stacking.points(entries[None], slopes[None], np.eye(len(position))).directions[0]
    assert directions @ slopes == pytest.approx(slopes_of(log_likelihood, position), rel=0.002, abs=0.002)


def test_the_surrogate_has_the_models_prior_and_its_own_gradient(warmed):
    design, state, marginal, gradients = warmed
    stacking, found = gradients.stacking, gradients.surrogate(state)
    stack, entries = found.stack, stacking.entries(state.covariances)
    strata = found.strata(entries, gradients.at_anchor(state, marginal.given(state)))
    gradient, priors = np.empty(stacking.n_free), [design.covariances[index] for index in marginal.moving]

    def log_density(position):
        return hamiltonian.log_density(position, stack, strata, True, gradient)

    def matrices(position):
        every = stacking.matrices(stacking.moving_entries(position[None], stack)[0], state.covariances)
        return [every[index] for index in marginal.moving]

    def coordinates(position):
        moved = state.covariances | dict(zip(marginal.moving, matrices(position), strict=True))
        return Coordinates(design, marginal.moving, with_arcs=False).of(marginal.dispersion(moved))

    gaps = []
    for position in 0.4 * np.random.default_rng(1).standard_normal((4, stacking.n_free)):
        expected = slopes_of(log_density, position)
        whole = log_density(position)
        assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-5)
        prior = sum(prior.log_prior(own) for prior, own in zip(priors, matrices(position), strict=True))
        likelihood = hamiltonian.log_likelihood(hamiltonian.stacked(position[None], stack)[0], stack, strata)
        gaps.append(whole - likelihood - prior - np.linalg.slogdet(slopes_of(coordinates, position))[1])
    assert np.ptp(gaps) < 1e-5


@pytest.fixture(scope="module")
def three_traits():
    rng, size, exact = np.random.default_rng(2), 150_000, {}
    correlations, sds = np.tile(np.eye(3), (size, 1, 1)), oracles.half_t(0.5, (size, 3), rng)
    radii, angles = np.sqrt(rng.random(size)), rng.uniform(0, 2 * np.pi, size)  # uniform where positive definite
    correlations[:, 0, 1:] = correlations[:, 1:, 0] = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    matrices = {
        "animal": oracles.inverse_wishart(9, np.eye(3), size, rng),
        "residual": correlations * sds[:, :, None] * sds[:, None],
    }
    for name, own in matrices.items():
        exact |= {f"variance[{name},{trait}]": own[:, i, i] for i, trait in enumerate(NAMES)}
        exact |= {f"correlation[{name},one,{NAMES[i]}]": oracles.correlation_of(own, 0, i) for i in (1, 2)}
    traits, records = np.nonzero(~np.isnan(VALUES))
    genetic, residual = (matrix[:, traits[:, None], traits] for matrix in matrices.values())
    related = A[np.ix_(ANIMALS[records], ANIMALS[records])]
    marginal = genetic * related + residual * (records[:, None] == records) + (traits[:, None] == traits)
    return exact, oracles.normal_likelihood(VALUES[traits, records], marginal)


@pytest.mark.parametrize("is_corrected", [True, False])
@pytest.mark.slow
def test_the_move_alone_samples_the_posterior_however_poor_its_surrogate(three_traits, is_corrected, monkeypatch):
    monkeypatch.setattr(covariances, "SELDOM", 0.0)
    honest = shape.Surrogate.strata
    monkeypatch.setattr(shape.Surrogate, "strata", lambda *given: (s := honest(*given))._replace(dfs=1.4 * s.dfs))
    if not is_corrected:
        monkeypatch.setattr(surrogate, "accept", lambda log_ratio, rng: True)
    animal, residual = ANIMAL | {"prior": {"df": 9, "scale": 1}}, {"prior": {"half_t": 0.5}}
    model = {"traits": TRAITS, "coefficient_prior": {"sd": 1}, "random": [animal], "residual": residual}
    draws, (exact, weights) = fit(model, RECORDS, 1500, PEDIGREE).draws(), three_traits
    scores = (oracles.disagreement(draws[name], values, weights) for name, values in exact.items())
    assert all(score < oracles.LIMIT for score in scores) == is_corrected


def test_three_nearly_identical_traits_mix_in_a_few_iterations():
    rng = np.random.default_rng(3)
    pedigree, genetic = simulate.studbook(400, 4, 0.3, rng)
    cows = np.repeat(np.arange(100, 400), 2)
    shared = genetic[cows] + 0.4 * rng.standard_normal(400)[cows] + rng.standard_normal(600)
    records = {"cow": pedigree["id"].gather(cows)} | {name: shared + 0.3 * rng.standard_normal(600) for name in NAMES}
    model = {"traits": TRAITS, "random": [ANIMAL | {"column": "cow"}, {"name": "permanent", "column": "cow"}]}
    summary = fit(model, records, 400, pedigree).summary
    assert summary["correlation[animal,one,two]"].median > 0.9
    assert min(parameter.ess_bulk for parameter in summary.parameters) > 800 / 6
