"""Scoring a finished fit on later records: log loss, and whether its probabilities come true as often as they say."""

from __future__ import annotations

from sampler.base.errors import InputError, Notice, listed
from sampler.data.dataset import Dataset
from sampler.data.joining import newcomers
from sampler.data.pedigree import Pedigree
from sampler.model.counts import counted_rows
from sampler.model.spec.mixed import MixedModel
from sampler.posterior.candidates import with_candidates
from sampler.posterior.forecasts import forecast, read_outcomes, require_some, scenario_for, traits_among_inputs
from sampler.posterior.levels import check_new_parentage
from sampler.posterior.posterior import Posterior
from sampler.posterior.scores import ChanceScores, score_chances

MOST_DRAWS = 2000


class Backtest(ChanceScores):
    """The scores of a fit that learns nothing from the later records."""


def backtest(
    posterior: Posterior, model: MixedModel, fitted: Pedigree | None, later: Dataset, name: str | None
) -> Backtest:
    trait, notices = posterior.trait(name), list[Notice]()
    about = posterior.layout.traits[trait]
    if not about.is_liability:
        message = f"'{about.name}' is a measurement. Backtests score ranks and categories. Use a rolling validation."
        raise InputError("no_backtest", message, "trait")
    if seen := traits_among_inputs(posterior, model, trait):
        message = f"The forecasts were given {listed(seen)}, which is a trait too. Real ones would not know it."
        notices.append(Notice(code="result_as_input", message=message))
    outcomes = require_some(read_outcomes(model, about, counted_rows(model.counts, later.records, notices), notices))
    scenario = scenario_for(posterior, len(outcomes), MOST_DRAWS)
    if later.pedigree and any(levels.takes_parentage for levels in posterior.levels):
        scenario.parentage = newcomers(fitted, later.pedigree, notices).with_row_index("row", 1)
        notices += check_new_parentage(scenario.parentage, posterior.levels)
    if later.genotypes and posterior.references:
        scenario.posterior = with_candidates(posterior, later.genotypes, scenario.parentage, notices)
    scores = score_chances(outcomes, forecast(scenario, trait, outcomes.records, outcomes.response.events)[0])
    return Backtest(**dict(scores) | {"warnings": notices + scenario.warnings + scores.warnings})
