"""The learned proposal, on a skewed scale whose conditional moves with a latent sum of squares, as with liabilities."""

from types import SimpleNamespace

import numpy as np
import pytest
from arviz_stats.base import array_stats

from sampler.gibbs.state import accept
from sampler.gibbs.updates.crank_nicolson import LearnedProposal
from tests.oracles import LIMIT, disagreement

SHAPE, N_LATENT, WARMUP = 12.0, 15, 300


def chain(statistics_of, n_statistics=1):
    """The scale has a gamma prior and no data, so that is its posterior."""
    rng, state, proposal = (
        np.random.default_rng(1),
        SimpleNamespace(tuning={}),
        LearnedProposal("scale", n_statistics, 1),
    )
    position, draws = np.array([SHAPE]), []
    proposal.start(state, position, np.ones(1))
    tuning = proposal.tuning(state)

    def log_density(scale, squares):
        return (SHAPE - 1 - N_LATENT) * np.log(scale) - scale - squares / (2 * scale**2) if scale > 0 else -np.inf

    for step in range(1, 12_000):
        squares = position[0] ** 2 * rng.chisquare(N_LATENT)
        statistics = statistics_of(squares, position)
        proposed, correction = proposal.propose(tuning, position, statistics, rng)
        accepted = accept(log_density(proposed[0], squares) - log_density(position[0], squares) + correction, rng)
        position = proposed if accepted else position
        if step <= WARMUP:
            proposal.learn(tuning, position, statistics, accepted, step)
        draws.append(position[0])
    return np.array([draws[WARMUP:]])


@pytest.fixture(scope="module")
def exact():
    return np.random.default_rng(2).gamma(SHAPE, size=200_000)


def test_statistics_leave_the_posterior_as_it_is_and_quicken_the_chain(exact):
    informed, blind = chain(lambda squares, _: np.sqrt([squares])), chain(lambda *_: np.empty(0), 0)
    assert max(disagreement(informed, exact), disagreement(blind, exact)) < LIMIT
    assert array_stats.ess(informed) > 2 * array_stats.ess(blind)


def test_a_statistic_that_gives_away_the_position_fails_that_test(exact):
    assert disagreement(chain(lambda squares, position: np.sqrt([squares]) + 4 * position), exact) > 2 * LIMIT
