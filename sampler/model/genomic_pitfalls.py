"""What quality control has to say of the genotypes that a model uses."""

from __future__ import annotations

from collections.abc import Iterator

from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.data.genotypes.quality import identities
from sampler.data.genotypes.quality.findings import doubts, examine
from sampler.model.spec.mixed import MixedModel, as_list


def genomic_pitfalls(model: MixedModel, dataset: Dataset) -> Iterator[Notice]:
    effects = [effect for effect in model.random if effect.markers]
    if not effects or (genotypes := dataset.genotypes) is None:
        return
    columns = [name for effect in effects for name in (*as_list(effect.column), effect.maternal) if name]
    recorded = identities.recorded_ids(dataset, filter(dataset.records.find, columns))
    unmatched = identities.unmatched(dataset, genotypes.ids, recorded)
    for effect in effects:
        assert effect.markers
        found = examine(genotypes, dataset.pedigree, effect.markers, effect.ploidy)
        yield from doubts(genotypes, effect.ploidy, found, unmatched)
