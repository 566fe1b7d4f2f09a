"""A fit's summary as a notebook or a prompt shows it."""

from __future__ import annotations

import math
from html import escape

from sampler.posterior.summary import Parameter, Summary

HEADERS = ("parameter", "mean", "SD", "95% HPD interval", "ESS", "R-hat")
MOST_ROWS = 40


def as_text(summary: Summary) -> str:
    rows = [HEADERS, *map(_cells, summary.parameters[:MOST_ROWS])]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip() for name, *cells in rows]
    return "\n".join(
        [_verdict(summary), summary.verdict_on_model, "", *lines, *(f"\n{note}" for note in _notes(summary))]
    )


def as_html(summary: Summary) -> str:
    rows = [("th", HEADERS), *(("td", _cells(one)) for one in summary.parameters[:MOST_ROWS])]
    table = "".join(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>" for tag, cells in rows)
    notes = "".join(f"<p>{escape(note)}</p>" for note in _notes(summary))
    return f"<p><strong>{_verdict(summary)}<br>{summary.verdict_on_model}</strong></p><table>{table}</table>{notes}"


def _verdict(summary: Summary) -> str:
    verdict = "converged" if summary.converged else "NOT converged"
    return f"rankmerit fit: {verdict} after {summary.iterations:,} iterations"


def _notes(summary: Summary) -> list[str]:
    more = len(summary.parameters) - MOST_ROWS
    notes = [f"And {more:,} more, in `summary.parameters`."] * (more > 0)
    notes += [one.in_words(number) for number, one in enumerate(summary.findings, 1)]
    if summary.adequacy and summary.adequacy.model:
        notes.append("`mended_model()` gives a model with these remedies, to fit again.")
    return notes + [f"Warning: {warning.message}" for warning in summary.other_warnings]


def _cells(one: Parameter) -> tuple[str, ...]:
    if one.sd is None:
        return one.name, f"{one.mean:.4g}", "", "", "", ""
    decimals = max(1 - math.floor(math.log10(one.sd or 1.0)), 0)  # enough for two digits of the SD
    mean, sd, lower, upper = (f"{value:,.{decimals}f}" for value in (one.mean, one.sd, one.hpd_lower, one.hpd_upper))
    return one.label, mean, sd, f"{lower} to {upper}", f"{one.ess_bulk or 0:,.0f}", f"{one.rhat or math.inf:.3f}"
