"""Exact answers by other means than the sampler's, and the test that draws agree with them."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import sampler

LIMIT = 4.0  # standard errors


def slow(*values):
    """A further case of a test, which `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def fit(model, records, draws=3000, pedigree=None, relationship=None, genotypes=None, **sampling):
    settings = {"seed": 1, "chains": 2, "draws": draws, **sampling}
    return sampler.fit(
        model, records, pedigree=pedigree, relationship=relationship, genotypes=genotypes, sampling=settings
    )


def disagreement(draws, exact, weights=None):
    """How many standard errors the chains are from weighted exact draws, in location and in spread.

    Both are measured on the exact distribution's quantile scale, where heavy tails do no harm.
    """
    order = np.argsort(exact)
    weights = (np.ones(len(exact)) if weights is None else weights)[order]
    weights = weights / weights.sum()
    assert 1 / (weights @ weights) > 1000, "the oracle is too noisy to test against"
    theirs = np.cumsum(weights) - weights / 2
    ours, scores = np.interp(draws, exact[order], theirs), []
    for moment, mean, variance in ((lambda q: q, 1 / 2, 1 / 12), (lambda q: (q - 0.5) ** 2, 1 / 12, 1 / 180)):
        ess = array_stats.ess(moment(ours), method="mean")
        assert ess > 200, "the chains are too short to be tested"
        noise = variance / ess + np.sum((weights * (moment(theirs) - mean)) ** 2)
        scores.append(abs(moment(ours).mean() - mean) / np.sqrt(noise))
    return max(scores)


def assert_posterior(result, exact, weights=None):
    draws = result.draws()
    scores = {name: disagreement(draws[name], values, weights) for name, values in exact.items()}
    print({name: round(float(score), 1) for name, score in scores.items()})
    assert max(scores.values()) < LIMIT, scores


def tabular_relationship(sires, dams, ploidy=2, double_reduction=0.0):
    """A, by the tabular method. Parents come first, and -1 is unknown."""
    size = len(sires)
    matrix = np.zeros((size + 1, size + 1))
    for child, (sire, dam) in enumerate(zip(sires, dams, strict=True)):
        matrix[child, :child] = matrix[:child, child] = 0.5 * (matrix[sire, :child] + matrix[dam, :child])
        matrix[child, child] = 1 + 0.5 * matrix[sire, dam]
        for parent in (sire, dam) if max(sire, dam) >= 0 else ():
            inbreeding = (matrix[parent, parent] - 1) / (ploidy - 1) if parent >= 0 else 0
            matrix[child, child] += (ploidy - 2) / 4 * (double_reduction + (1 - double_reduction) * inbreeding)
    return matrix[:size, :size]


def pedigree_rows(sires, dams):
    return [
        {"id": f"a{child}", "sire": f"a{sire}" if sire >= 0 else None, "dam": f"a{dam}" if dam >= 0 else None}
        for child, (sire, dam) in enumerate(zip(sires, dams, strict=True))
    ]


def matrix_rows(matrix):
    return [{"id1": f"a{i}", "id2": f"a{j}", "value": matrix[i, j]} for i, j in np.argwhere(np.tril(matrix))]


def codes(answer):
    return [warning.code for warning in getattr(answer, "summary", answer).warnings]


def column(result, effect, name, trait=None):
    """In the order of the levels' names."""
    return result.effects(effect, trait).sort("level")[name].to_numpy()


def scaled_inverse_chi2(df, scale, size, rng):
    return df * scale / rng.chisquare(df, size)


def half_t(scale, size, rng):
    return scale * np.abs(rng.standard_t(3, size))


def inverse_wishart(df, scale, size, rng):
    return stats.invwishart(df, df * np.asarray(scale, float)).rvs(size, random_state=rng)


def two_by_two(first_sd, second_sd, correlation):
    first_sd, second_sd, correlation = np.broadcast_arrays(first_sd, second_sd, correlation)
    covariance = correlation * first_sd * second_sd
    return np.stack([np.stack([first_sd**2, covariance], -1), np.stack([covariance, second_sd**2], -1)], -1)


def correlation_of(matrices, one=0, other=1):
    return matrices[:, one, other] / np.sqrt(matrices[:, one, one] * matrices[:, other, other])


def normal_likelihood(values, covariances):
    """Relative densities of one vector under each of many covariance matrices."""
    roots = np.linalg.cholesky(covariances)
    whitened = np.linalg.solve(roots, np.broadcast_to(values, covariances.shape[:2])[..., None])[..., 0]
    logs = -0.5 * (whitened**2).sum(axis=1) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return np.exp(logs - logs.max())
