"""Classes of records, such as sites or kinds of race, that each have a residual covariance matrix of their own."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.data.ids import refuse_damaged, warn_of_look_alikes
from sampler.data.table import Table, natural_order, positions_in
from sampler.model.responses import Response
from sampler.model.spec.mixed import Residual
from sampler.model.spec.priors import Known

MOST_CLASSES = 200
# With fewer records a class's SD is in doubt by a quarter or more. Ranks and categories say less than measurements.
FEW_MEASUREMENTS, FEW_LIABILITIES = 10, 50


def read_classes(
    spec: Residual, table: Table, responses: list[Response], notices: list[Notice]
) -> tuple[list[str], Ints]:
    """Their names, and each record's. No names where the model has no classes."""
    if spec.classes is None:
        return [], np.zeros(len(table), np.int64)
    table.require(spec.classes, np.ones(len(table), bool), "each record needs its residual class")
    refuse_damaged(table, spec.classes)
    labels = table.labels(spec.classes)
    names = natural_order(labels)
    if len(names) > MOST_CLASSES:
        message = (
            f"'{spec.classes}' has {len(names):,} different values, and there may be {MOST_CLASSES} residual classes. "
            "Merge them into a few, such as regions or stages of lactation."
        )
        raise InputError("too_many_classes", message, "residual.classes")
    warn_of_look_alikes(names, f"the column '{spec.classes}'", notices)
    if unused := [name for name in spec.class_priors if name not in names]:
        message = f"`class_priors` names {listed(unused)}, which no record has. The classes are {listed(names, 20)}."
        notices.append(Notice(code="unused_class", message=message))
    class_of = positions_in(names, labels).astype(np.int64)
    is_free = np.array([not isinstance(spec.class_priors.get(name, spec.prior), Known) for name in names])
    for response in responses:
        counts = np.bincount(class_of[response.observed], minlength=len(names))
        few = FEW_LIABILITIES if response.layout.is_liability else FEW_MEASUREMENTS
        if len(small := np.flatnonzero(is_free & (counts > 0) & (counts < few))):
            sets_scale = response.layout.is_liability and small[0] == np.flatnonzero(counts)[0]
            message = (
                f"In '{response.layout.name}', these residual classes of '{spec.classes}' have under {few} records, "
                f"too few for a variance: {listed(names.gather(small))}. Their variances will rest on the prior. "
                + "The first also sets the scale of all other variances. " * bool(sets_scale)
                + "Merge each with a class that is like it."
            )
            notices.append(Notice(code="small_class", message=message))
    return names.to_list(), class_of
