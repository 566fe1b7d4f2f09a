"""Data that a model would take for something other than what their author meant.

A doubt is a warning. A reading that is absurd is an `Objection`, which refuses a new fit. Nothing here changes the
design, so a job that was accepted by an earlier release still runs, and carries the objection as a warning.
"""

from __future__ import annotations

from sampler.base.errors import Notice
from sampler.model.design import Design
from sampler.model.misreadings import codes, kinship, shapes

CHECKS = (
    shapes.stacked_traits,
    shapes.frequency_table,
    shapes.merged_events,
    codes.zero_for_missing,
    codes.codes_as_places,
    codes.unknown_as_level,
    kinship.other_population,
    kinship.parents_in_doubt,
)


def misreadings(design: Design) -> list[Notice]:
    return [notice for check in CHECKS for notice in check(design) if notice.code not in design.model.overruled]
