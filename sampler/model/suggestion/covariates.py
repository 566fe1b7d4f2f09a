"""Which numbers are corrected for, and by what shape."""

from __future__ import annotations

import numpy as np

from sampler.base.errors import counted
from sampler.model.hints import says
from sampler.model.suggestion.columns import level_means
from sampler.model.suggestion.conditions import Survey
from sampler.model.suggestion.decomposition import (
    Decomposition,
    Part,
    polynomial_parts,
)
from sampler.model.suggestion.draft import Draft


def add_covariates(survey: Survey, found: Decomposition, draft: Draft) -> None:
    residuals, total = found.residuals.copy(), float(survey.scores.var())
    event = survey.trait.order.event.at(survey.rows) if survey.trait.order else None
    factors = [one for one in survey.conditions if one.name in draft.fixed]
    for column in survey.quantities:
        is_named = says(column.name, "covariate", "handicap", "factor") or column.name in survey.handicaps
        if settled := next((one for one in factors if one.settles(column)), None):
            draft.leave_out(column, f"each {settled.words} has only one, so that is corrected for already")
            continue
        if not column.known.all():
            draft.leave_out(column, f"it is empty in {counted(len(column.codes) - column.n_known, 'record')}")
            continue
        values = column.values - level_means(event.codes, column.values) if event else column.values
        parts = polynomial_parts(values, residuals, total) if np.ptp(values) > 0 else [Part(0.0, 0.0, 0.0)]
        bends = [degree for degree, part in enumerate(parts, 1) if part.evidence > 6 and part.ratio > 0.005]
        # What the levels have taken up of a slope is missing from the residuals, so a named covariate needs less.
        if not bends and parts[0].evidence < (0.0 if event and is_named else 1.5 if is_named else 4.0):
            draft.leave_out(column, "it explains next to nothing")
            continue
        degree = min(max(bends, default=1), 1 if event else 4 if is_named and column.n_levels > 30 else 2)
        shape, words = {1: ({}, "a straight line"), 2: ({"order": 2}, "a curve with one bend")}.get(
            degree, ({"smooth": True}, "a smooth curve")
        )
        draft.covariates.append({"column": column.name, **shape} if shape else column.name)
        draft.say(
            "covariate", column, f"{column.words} is a condition of each record, and is corrected for by {words}."
        )
        if np.ptp(values) > 0:
            residuals -= np.polynomial.Polynomial.fit(values, residuals, degree)(values)
