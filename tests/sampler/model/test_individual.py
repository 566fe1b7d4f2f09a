"""Who is judged, where no effect is genetic."""

import numpy as np
import pytest

from sampler.data.dataset import Dataset
from sampler.model.design import build_design
from sampler.model.spec.mixed import MixedModel

MEASURED, RANKED = {"name": "y", "type": "gaussian"}, {"name": "y", "type": "rank", "event": "heat"}


@pytest.mark.parametrize(
    ("trait", "few", "many", "judged"),
    [
        (MEASURED, "variety", "plot", "variety"),
        (MEASURED, "variety", "plot_id", "variety"),
        (MEASURED, "variedad", "parcela", "variedad"),
        (MEASURED, "family", "plot", "family"),
        (MEASURED, "sire", "herd", "sire"),
        (MEASURED, "sire", "calf", "calf"),
        (MEASURED, "stal", "koe", "koe"),
        (RANKED, "driver", "name", "name"),
        (RANKED, "horse", "jockey", "horse"),
    ],
)
def test_headers_and_then_sizes_tell_whatever_the_order(trait, few, many, judged):
    rows = np.arange(96)
    records = {"y": np.random.default_rng(1).permutation(96), "heat": rows // 4, few: rows % 7, many: rows % 23}
    for columns in ((few, many), (many, few)):
        model = MixedModel(traits=[trait], random=[{"name": one, "column": one} for one in columns])
        layout = build_design(model, Dataset.read(records)).layout
        assert columns[layout.individual()] == columns[layout.individual(0)] == judged
