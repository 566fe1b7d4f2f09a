"""Many programs want the inverse of a relationship matrix, so that is what their users keep.

Close relatives stand out in a relationship matrix by large positive values, and in its inverse by negative ones.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from scipy import linalg

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice
from sampler.data.matrix import LEAST_DIAGONAL, GivenMatrix, require_diagonal

_NAMED_SO = re.compile(r"(?i)invers|(?<![a-z])[aghk]?[_.-]?inv(?![a-z])|(?<![a-z])inv[aghk](?![a-z])|\.[sb]?giv\b")
_REMEDY = "set `inverse` to true under `reading.relationship`, and it will be inverted"
MOST_ROWS = 400  # that are looked at


def as_relationships(given: GivenMatrix, inverse: bool | None, labels: str, notices: list[Notice]) -> GivenMatrix:
    """`inverse` is what the user declared, and `labels` are the names of the files and the columns."""
    if inverse is False:
        return given
    values = np.nan_to_num(given.values)
    if inverse:
        return _inverted(replace(given, values=values), notices)
    if (values.diagonal() <= LEAST_DIAGONAL).any() or np.count_nonzero(values) == len(values):
        return given
    if sign := "its name says so" if _NAMED_SO.search(labels) else _sign_of_inverse(values):
        message = (
            f"{given.source} looks like the inverse of a relationship matrix: {sign}. If it is, {_REMEDY}. "
            "If it holds the relationships themselves, set `inverse` to false."
        )
        raise InputError("inverse_matrix", message, given.source)
    if np.count_nonzero(values > 0) == len(values) and not _is_centred(values):
        message = f"{given.source} has negative relationships only, as an inverse may. If it is one, {_REMEDY}."
        notices.append(Notice(code="maybe_inverse", message=message))
    return given


def _inverted(given: GivenMatrix, notices: list[Notice]) -> GivenMatrix:
    require_diagonal(given.ids, given.values, given.source)
    root, failed = linalg.lapack.dpotrf(given.values, lower=True)
    if failed or linalg.lapack.dpocon(root, np.abs(given.values).sum(axis=0).max(), uplo="L")[0] < 1e-12:
        message = (
            f"{given.source} cannot be inverted, so it is not the inverse of a relationship matrix, or not all of it. "
            "Send it with more digits and without rows for genetic groups, or send the matrix itself."
        )
        raise InputError("indefinite_matrix", message, given.source)
    lower = np.tril(linalg.lapack.dpotri(root, lower=True)[0])
    values = lower + np.tril(lower, -1).T
    message = (
        f"{given.source} was inverted. The relationships then have a mean diagonal of {values.diagonal().mean():.3g}."
    )
    if given.values.min() >= 0 > values.min():
        message += " It had no negative value, and so looks like the matrix itself. If it is, set `inverse` to false."
    notices.append(Notice(code="matrix_inverted", message=message))
    return replace(given, values=values)


def _sign_of_inverse(values: Floats) -> str | None:
    skew, rows, scale = _skew(values), _some_rows(len(values)), np.sqrt(values.diagonal())
    is_skewed = len(values) >= 20 and skew < -max(0.1, 2.5 / len(values) ** 0.5) and values.min() != 0
    # A few unrelated individuals' markers also give negative values throughout, but no zeros as a pedigree does.
    links = values[rows] / scale / scale[rows, None]
    is_sparse = len(values) >= 5 and (np.abs(links) < 1e-6).mean() > 0.15
    has_negatives = links.min() < -1e-4 if is_sparse else len(values) >= 20 and skew < 0.3 and links.min() < -0.05
    if not (is_skewed or has_negatives):
        return None
    root, failed = linalg.lapack.dpotrf(values, lower=True)
    if failed:
        return None
    if is_skewed:
        return "the values that stand out in it are low ones, where relatives have high ones"
    inverse = linalg.cho_solve((root, True), np.equal.outer(np.arange(len(values)), rows) * 1.0, check_finite=False)
    own = inverse[rows, np.arange(len(rows))]
    # A matrix of centred markers is nearly singular, and so its inverse has a large constant in every cell.
    if not _is_centred(values) and -0.01 * own.mean() < inverse.min() < 0.1 * own.min():
        return "it has negative values, but once inverted it has none"
    return None


def _is_centred(values: Floats) -> bool:
    is_dense = np.count_nonzero(values) > 0.85 * values.size
    return bool(is_dense and np.abs(values.sum(axis=1)).max() < 0.1 * values.diagonal().mean())


def _some_rows(n: int) -> np.ndarray:
    return np.arange(0, n, -(-n // MOST_ROWS))


def _skew(values: Floats) -> float:
    """From −1, if the correlations that stand out are all negative, to 1. What all pairs share is taken out first."""
    means, rows = values.mean(axis=1), _some_rows(len(values))
    scale = np.sqrt(np.maximum(values.diagonal() - 2 * means + means.mean(), 1e-12 * values.diagonal()))
    links = (values[rows] - means - means[rows, None] + means.mean()) / scale / scale[rows, None]
    links = links[np.arange(len(values)) != rows[:, None]].reshape(len(rows), -1)
    cubes = np.clip(links - links.mean(), -1e50, 1e50) ** 3
    signed, sizes = cubes.sum(axis=1), np.abs(cubes).sum(axis=1) + 1e-9
    # Two parents of a cross may outweigh all others, and a small breed may look low to most. Neither fools both.
    return float(max(signed.sum() / sizes.sum(), np.median(signed / sizes)))
