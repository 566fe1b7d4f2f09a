"""The residual's structure: which traits each record has, and sums over residuals shaped traits × records.

A missing trait is integrated out, not imputed: each pattern of observed traits, in each class, has its own precision.
A record's residuals are then divided by its `root_weights`, which hold its known weight and that of Student's t.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice
from sampler.data.table import Table
from sampler.kernels.covariance import invert_patterns
from sampler.kernels.jit import kernel, vectorised
from sampler.model.covariance import Covariance, build_covariance
from sampler.model.layout import Covariances, Owner, ResidualClass, residual_owners
from sampler.model.responses import Response
from sampler.model.scales.classes import read_classes
from sampler.model.scales.weights import read_weights
from sampler.model.spec.mixed import RESIDUAL, MixedModel
from sampler.model.spec.priors import Known

CHUNK = 1024  # records


@dataclass(frozen=True)
class ResidualStructure:
    covariances: dict[Owner, Covariance]  # of each class
    patterns: Mask  # patterns × traits
    counts: Floats
    pattern_of: Ints
    spans: dict[Owner, slice]  # each class's patterns
    classes: list[ResidualClass]  # empty if there is one
    root_weights: Floats | None  # the known ones, of each record

    @property
    def n_free(self) -> int:
        return sum(prior.n_free for prior in self.covariances.values())

    @property
    def is_even(self) -> bool:
        """Whether all records have the same variances."""
        return not self.classes and self.root_weights is None

    @property
    def class_of(self) -> Ints:
        """Each record's."""
        return np.searchsorted([span.stop for span in self.spans.values()], self.pattern_of, "right")

    def inverted(self, matrices: Covariances) -> tuple[Floats, float]:
        """The precision of each pattern, and the log determinant of all records but for their weights."""
        if not self.classes:
            return invert_patterns(matrices[RESIDUAL], self.patterns, self.counts)
        parts = [invert_patterns(matrices[own], self.patterns[s], self.counts[s]) for own, s in self.spans.items()]
        return np.concatenate([precisions for precisions, _ in parts]), sum(log for _, log in parts)

    def precisions(self, matrices: Covariances) -> Floats:
        return self.inverted(matrices)[0]

    def by_pattern(self, matrices: Covariances) -> Floats:
        """The covariance matrix of each pattern's class."""
        return np.repeat([matrices[own] for own in self.spans], [s.stop - s.start for s in self.spans.values()], axis=0)

    def variances(self, matrices: Covariances, trait: int) -> Floats:
        """Of each record, at its known weight."""
        variances = self.by_pattern(matrices)[:, trait, trait][self.pattern_of]
        return variances if self.root_weights is None else variances / self.root_weights**2

    def weigh(self, values: Floats, root_weights: Floats, precisions: Floats) -> Floats:
        """Each record's values times its precision matrix."""
        weighed = np.zeros(values.shape)
        _weigh(values, root_weights, self.pattern_of, precisions, weighed)
        return weighed

    def scatters(self, liabilities: Floats, fitted: Floats, root_weights: Floats) -> Floats:
        """The residuals' weighted sums of squares and products, for each pattern."""
        return _scatters(liabilities, fitted, root_weights, self.pattern_of, len(self.patterns))

    def conditional(
        self, trait: int, liabilities: Floats, fitted: Floats, root_weights: Floats, matrices: Covariances
    ) -> tuple[Floats, Floats]:
        """The mean and precision of one trait's liabilities given the other traits'. The precision is 0 if missing."""
        if len(liabilities) == 1 and not self.classes:
            return fitted[0], root_weights[0] * root_weights[0] / matrices[RESIDUAL][0, 0]
        found = np.zeros(len(self.pattern_of)), np.empty(len(self.pattern_of))
        _conditional(trait, liabilities, fitted, root_weights, self.pattern_of, self.precisions(matrices), *found)
        return found


def build_residual(
    model: MixedModel, table: Table, responses: list[Response], notices: list[Notice]
) -> ResidualStructure:
    names, class_of = read_classes(model.residual, table, responses, notices)
    weights = read_weights(model.residual.weights, table) if model.residual.weights else None
    codes = sum(response.observed.astype(np.int64) << trait for trait, response in enumerate(responses))
    distinct, pattern_of, counts = np.unique(
        codes + (class_of << len(responses)), return_inverse=True, return_counts=True
    )
    patterns = (distinct[:, None] >> np.arange(len(responses)) & 1).astype(bool)
    owners, traits = residual_owners(len(names)), [response.layout for response in responses]
    bounds = np.searchsorted(distinct >> len(responses), np.arange(len(owners) + 1)).tolist()
    spans = {owner: slice(*ends) for owner, ends in zip(owners, pairwise(bounds), strict=True)}

    linked = patterns.T @ patterns
    apart = [f"'{traits[a].name}' and '{traits[b].name}'" for a, b in combinations(range(len(traits)), 2)
             if not linked[a, b]]  # fmt: skip
    if apart:
        message = f"These traits are never on the same record, so they get no residual correlation: {'; '.join(apart)}."
        notices.append(Notice(code="no_residual_correlation", message=message))
    binary = np.array([trait.type == "binary" and not model.residual.correlated_binary for trait in traits])
    # The variance is that of a weight of 1, which may be far from any record's.
    scales = {
        one.layout.name: one.scale / (1.0 if weights is None or one.layout.is_liability else _mean_sd(weights, one))
        for one in responses
    }
    covariances, classes = dict[Owner, Covariance](), list[ResidualClass]()
    lacks_unit, totals = np.array([trait.is_liability for trait in traits]), counts @ patterns
    for (owner, span), name in zip(spans.items(), names or [""], strict=True):
        present, prior = patterns[span].any(axis=0), model.residual.class_priors.get(name, model.residual.prior)
        # A trait that the class lacks is held, as a liability is in its first class.
        unit = lacks_unit & present if isinstance(prior, Known) else lacks_unit | ~present
        covariances[owner] = own = build_covariance(
            prior,
            RESIDUAL,
            [trait.name for trait in model.traits],
            scales,
            unit=unit,
            linked=patterns[span].T @ patterns[span] & ~np.outer(binary, binary),
        )
        lacks_unit = lacks_unit & ~present
        free = {"free_variances": own.free_sds.tolist(), "free_pairs": own.free_pairs.tolist()}
        classes.append(ResidualClass(name=name, shares=(counts[span] @ patterns[span] / totals).tolist(), **free))
    roots = None if weights is None else np.sqrt(weights)
    return ResidualStructure(
        covariances, patterns, counts.astype(float), pattern_of.astype(np.uint32), spans, classes * bool(names), roots
    )


def _mean_sd(weights: Floats, response: Response) -> float:
    """Of a record's residual, over that at a weight of 1."""
    return float(np.sqrt(np.mean(1.0 / weights[response.observed])))


@kernel
def _weigh(values: Floats, root_weights: Floats, pattern_of: Ints, precisions: Floats, weighed: Floats) -> None:
    for trait in range(len(values)):
        for other in range(len(values)):
            own, ours, theirs, given = weighed[trait], root_weights[trait], root_weights[other], values[other]
            if len(precisions) == 1:
                only = precisions[0, trait, other]
                for record in range(len(own)):
                    own[record] += only * ours[record] * theirs[record] * given[record]
            else:
                for record in range(len(own)):
                    precision = precisions[pattern_of[record], trait, other]
                    own[record] += precision * ours[record] * theirs[record] * given[record]


@vectorised
def _scatters(liabilities: Floats, fitted: Floats, root_weights: Floats, pattern_of: Ints, n_patterns: int) -> Floats:
    scatters, products = np.zeros((n_patterns, len(fitted), len(fitted))), np.empty(CHUNK)
    for trait in range(len(fitted)):
        for other in range(trait + 1):
            sums = np.zeros((4, n_patterns))  # each sum must wait for the one before, so four take turns
            for start in range(0, len(pattern_of), CHUNK):
                first, count, total = np.uint64(start), np.uint64(min(CHUNK, len(pattern_of) - start)), 0.0
                for place in range(count):
                    record = first + place
                    own = (liabilities[trait, record] - fitted[trait, record]) * root_weights[trait, record]
                    own *= (liabilities[other, record] - fitted[other, record]) * root_weights[other, record]
                    products[place], total = own, total + own
                if n_patterns == 1:
                    sums[0, 0] += total
                    continue
                for place in range(count):
                    sums[place & np.uint64(3), pattern_of[first + place]] += products[place]
            for pattern in range(n_patterns):
                total = sums[0, pattern] + sums[1, pattern] + sums[2, pattern] + sums[3, pattern]
                scatters[pattern, trait, other] = scatters[pattern, other, trait] = total
    return scatters


@kernel
def _conditional(
    trait: int,
    liabilities: Floats,
    fitted: Floats,
    root_weights: Floats,
    pattern_of: Ints,
    precisions: Floats,
    mean: Floats,
    precision: Floats,
) -> None:
    for other in range(len(liabilities)):
        if other == trait:
            continue
        values, centres, roots = liabilities[other], fitted[other], root_weights[other]
        if len(precisions) == 1:
            precision.fill(precisions[0, trait, other])
        else:
            for record in range(len(mean)):
                precision[record] = precisions[pattern_of[record], trait, other]
        for record in range(len(mean)):
            mean[record] -= precision[record] * (values[record] - centres[record]) * roots[record]
    centres, roots = fitted[trait], root_weights[trait]
    for record in range(len(mean)):
        precision[record] = precisions[pattern_of[record], trait, trait]
    for record in range(len(mean)):
        own, root = precision[record], roots[record]
        mean[record] = centres[record] + mean[record] / (own * root) if own > 0.0 else 0.0
        precision[record] = own * root * root
