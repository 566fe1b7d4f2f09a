import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from sampler.kernels import streams
from sampler.kernels.batches import draw_excesses
from sampler.kernels.dense import conditional_inverse_wishart
from sampler.kernels.exponentials import exponentiate
from sampler.kernels.normal import log_normal_mass, quick_log_cdf
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import overrelaxed_stretch, stretch_factor, truncated_normal

INF = np.inf


def draws_of(function, *arguments, size=6000):
    stream = stream_of(np.random.default_rng(1))
    return np.array([function(*arguments, stream) for _ in range(size)])


INTERVALS = [
    (-INF, INF), (-1.0, INF), (-0.3, INF), (0.0, INF), (2.0, INF), (40.0, INF), (-INF, -40.0), (-INF, 0.7),
    (-1.0, 1.0), (-3.0, 2.0), (-0.2, 4.0), (0.5, 1.5), (1.0, 3.0), (40.0, 40.01), (40.0, 41.0), (-40.1, -40.0),
]  # fmt: skip


def test_a_batch_of_all_kinds_of_interval_is_exact_and_independent():
    kinds = [
        (lower, upper) for lower, upper in [*INTERVALS, (-1.0, 1.5), (-0.5, 2.0)] if lower > -INF and lower >= -upper
    ]
    lowers, widths = np.tile(
        [(lower, upper - lower) for lower, upper in kinds] + [(3.0, 1e-12), (np.nan, INF)], (50_000, 1)
    ).T.copy()
    found = np.empty(len(lowers))
    draw_excesses(lowers, widths, found, np.empty((3, len(found)), np.uint32), stream_of(np.random.default_rng(1)))
    *excesses, narrow, lost = found.reshape(50_000, -1).T
    shares = [stats.truncnorm(*kind).cdf(kind[0] + own) for kind, own in zip(kinds, excesses, strict=True)] + [
        narrow / 1e-12
    ]
    assert min(stats.kstest(own, "uniform").pvalue for own in shares) > 1e-3 / len(shares)
    assert np.abs(np.corrcoef(shares) - np.eye(len(shares))).max() < 4.5 / np.sqrt(50_000)
    assert np.isnan(lost).all()


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_truncated_normal_is_exact_out_to_the_far_tails(lower, upper):
    draws = (draws_of(truncated_normal, 5.0, 2.0, 5 + 2 * lower, 5 + 2 * upper) - 5) / 2
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 1e-3


@pytest.mark.parametrize("lower", [0.0, 3.0, -40.0])
def test_truncated_normal_fills_an_interval_of_width_1e_minus_12(lower):
    upper = lower + 1e-12
    fractions = (draws_of(truncated_normal, 0.0, 1.0, lower, upper) - lower) / (upper - lower)
    assert fractions.min() >= 0 and fractions.max() <= 1
    assert (fractions.mean(), fractions.std()) == pytest.approx((0.5, 12**-0.5), abs=0.015)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.floats(-1e6, 1e6), st.floats(0, 1e6))
def test_truncated_normal_never_leaves_its_bounds(mean, sd, lower, width):
    assert (
        lower <= truncated_normal(mean, sd, lower, lower + width, stream_of(np.random.default_rng(0))) <= lower + width
    )


@pytest.mark.parametrize(
    ("power", "curvature", "slope"),
    [(0.0, 2.0, 1.0), (0.0, 1.0, -9.0), (1.0, 1.0, 0.0), (3.0, 2.0, -20.0), (2.0, 1.0, 8.0), (5000.0, 5200.0, 100.0)],
)
def test_stretch_factor_follows_its_density(power, curvature, slope):
    draws = draws_of(stretch_factor, power, curvature, slope)
    grid = np.linspace(1e-9, 2 * draws.max(), 200_001)
    logs = power * np.log(grid) + slope * grid - 0.5 * curvature * grid**2
    cdf = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 1e-3


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (-INF, -50), (50, INF), (38, 38.5), (-INF, INF), (8, 9)])
def test_log_normal_mass_keeps_its_digits(lower, upper):
    middle = np.clip(0.0, lower, upper)
    exact = stats.norm.logpdf(middle) - stats.truncnorm(lower, upper).logpdf(middle)
    assert log_normal_mass(float(lower), float(upper)) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(("power", "curvature", "slope"), [(0.0, 1.0, -1.0), (3.0, 2.0, 1.0), (500.0, 400.0, -30.0)])
def test_an_overrelaxed_stretch_keeps_the_distribution_and_crosses_it(power, curvature, slope):
    rng, before = stream_of(np.random.default_rng(4)), draws_of(stretch_factor, power, curvature, slope)
    after = [size * overrelaxed_stretch(power, curvature * size**2, slope * size, 16, rng) for size in before]
    assert stats.ks_2samp(before, after).pvalue > 1e-3
    assert stats.spearmanr(before, after).statistic < -0.8


SCATTER = np.array([[4.0, 1.0, -2.0], [1.0, 3.0, 0.5], [-2.0, 0.5, 6.0]])


def assert_same_matrices(ours, theirs):
    for row, column in zip(*np.triu_indices(3), strict=True):
        assert stats.ks_2samp(ours[:, row, column], theirs[:, row, column]).pvalue > 1e-3


def test_inverse_wishart_matches_scipy():
    assert_same_matrices(
        draws_of(conditional_inverse_wishart, 7.0, SCATTER, SCATTER, np.zeros(3, bool)),
        stats.invwishart(7, SCATTER).rvs(6000, 2),
    )


@pytest.mark.parametrize("held", [[False, True, False], [True, False, True]])
def test_conditional_inverse_wishart_keeps_the_joint_distribution(held):
    """Redrawing the rest, given a block that came from the inverse Wishart, must give the inverse Wishart again.

    Korsgaard et al.'s printed off-diagonal block, with the held variance inverted, does not.
    """
    rng, held = stream_of(np.random.default_rng(3)), np.array(held)
    starts = stats.invwishart(7, SCATTER).rvs(6000, 1)
    redrawn = np.array([conditional_inverse_wishart(7.0, SCATTER, start, held, rng) for start in starts])
    assert np.allclose(redrawn[:, held][:, :, held], starts[:, held][:, :, held])
    assert_same_matrices(redrawn, stats.invwishart(7, SCATTER).rvs(6000, 2))


def test_a_stream_has_the_bits_of_numpys_sfc64():
    theirs = np.random.SFC64(5)
    stream = theirs.state["state"]["state"].copy()
    assert [streams.next_bits(stream) for _ in range(100)] == theirs.random_raw(100).tolist()


@pytest.mark.parametrize(
    ("function", "exact"),
    [(streams.uniform, stats.uniform), (streams.normal, stats.norm), (streams.exponential, stats.expon)],
)
def test_ten_million_draws_fill_even_bins_and_the_ziggurats_tails(function, exact):
    @numba.njit
    def many(stream):
        return np.array([function(stream) for _ in range(10**7)])

    tail = np.geomspace(2e-6, 5e-4, 8)
    shares = np.concatenate([[0], tail, np.linspace(0.001, 0.999, 999), 1 - tail[::-1], [1]])
    counts = np.histogram(many(stream_of(np.random.default_rng(2))), exact.ppf(shares))[0]
    assert stats.chisquare(counts, 10**7 * np.diff(shares)).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.05, 0.7, 1.0, 2.5, 1e6])
def test_gamma_matches_scipy(shape):
    assert stats.kstest(draws_of(streams.gamma, shape, size=30_000), stats.gamma(shape).cdf).pvalue > 1e-3


@given(st.floats(-40, 40))
def test_the_quick_log_cdf_is_right_to_13_places(value):
    assert quick_log_cdf(value) == pytest.approx(special.log_ndtr(value), abs=1e-13, rel=1e-8 * (abs(value) > 7.9))


@given(st.lists(st.floats(-600, 600)))
def test_exponentials_are_right_to_14_digits(exponents):
    exponentiate(values := np.array(exponents, float))
    assert values == pytest.approx(np.exp(exponents), rel=2e-14, abs=0)
