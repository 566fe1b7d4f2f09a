"""The report for a committee: one HTML file that needs no other, runs no script, and prints well."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sampler.decisions.lists import Lists
from sampler.decisions.report import contents
from sampler.decisions.report.tables import estimate
from sampler.decisions.viewing import Standard
from sampler.model.in_words import model_in_words, trait_in_words
from sampler.model.spec.any_model import Model
from sampler.model.spec.sampling import Sampling
from sampler.posterior.summary import Summary

# Every value is escaped, so a horse named <script> is shown by that name.
_TEMPLATES = Environment(
    loader=PackageLoader(__name__, ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)


def report(
    title: str,
    facts: dict[str, str],
    model: Model,
    sampling: Sampling,
    summary: Summary,
    lists: Lists | None,
    at: str | None,
    standard: Standard,
    top: int,
) -> str:
    """`facts` say where the fit is kept. A ranked-set fit has no `lists`."""
    parts: dict[str, Any] = {"data": {}, "sentences": [], "ratios": [], "traits": []}
    if lists:
        parts = {
            "data": contents.data(lists),
            "sentences": [*map(trait_in_words, lists.model.traits), *model_in_words(model, lists.posterior.layout)],
            "ratios": contents.ratios(lists, summary),
            "traits": contents.traits(lists, at, standard, top),
        }
    run = {
        "Made by": f"rankmerit {summary.version}",
        "Seed": str(sampling.seed),
        "Iterations": f"{summary.iterations:,}",
    }
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        summary=summary,
        is_mode=sampling.method == "mode",
        parameters=[estimate(one.name, one) for one in summary.parameters],
        facts=facts
        | run
        | {
            "Model": model.model_dump_json(exclude_defaults=True),
            "Sampling": sampling.model_dump_json(exclude_defaults=True),
        },
        **parts,
    )
