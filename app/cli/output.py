"""Results on a terminal. A user's text is never taken for markup or for a control code."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table

if TYPE_CHECKING:
    from rankmerit.schemas import Level
    from sampler.base.errors import Notice
    from sampler.posterior.scores import ChanceScores
    from sampler.posterior.summary import Summary
    from sampler.posterior.trajectories import Trajectory
    from sampler.posterior.validated import ValidationResult

_SCORES = {  # each one's header and format
    "day": ("day", ""),
    "fold": ("fold", ""),
    "n_individuals": ("left out", ""),
    "n_units": ("scored", ""),
    "predictive_ability": ("predictive ability", ".3f"),
    "log_loss": ("log loss", ".3f"),
    "log_loss_of_equal_chances": ("with equal chances", ".3f"),
    "correlation": ("correlation", ".3f"),
    "rmse": ("root mean square error", ""),
    "coverage": ("within the 95% interval", ".1%"),
}


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else "".join(c if c.isprintable() else "?" for c in str(value))


def named(level: str, name: str | None) -> str:
    return level if name in (None, level) else f"{name} ({level})"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    grid = Table(*headers, box=box.SIMPLE, title=title and cell(title), title_justify="left", show_edge=False)
    for column in grid.columns:
        column.overflow = "fold"
    for row in rows:
        grid.add_row(*map(cell, row))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(grid, "")


def warn(warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        Console(stderr=True).print(
            f"Warning: {cell(warning.message)}", style="yellow", markup=False, highlight=False, emoji=False
        )


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """On a terminal only, and on standard error, so that the output can be piped."""
    console, columns = Console(stderr=True), (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda fraction, words: bar.update(task, completed=fraction, description=words)


def show_summary(summary: Summary, way_to_mend: str) -> None:
    rows = [
        (p.label, p.mean, p.sd, p.hpd_lower, p.hpd_upper, p.ess_bulk and round(p.ess_bulk), p.rhat and f"{p.rhat:.3f}")
        for p in summary.parameters
    ]
    table(("parameter", "mean", "sd", "95% from", "to", "ESS", "R-hat"), rows)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print("The run is long enough." if summary.converged else "The run is NOT long enough.")
    console.print(summary.verdict_on_model)
    for number, finding in enumerate(summary.findings, 1):
        console.print(cell(finding.in_words(number)), style="red" if finding.serious else None)
    if summary.adequacy and summary.adequacy.model:
        console.print(f"To fit again with these remedies: {way_to_mend}.", soft_wrap=True)
    warn(summary.other_warnings)


def percent(share: float | None, decimals: int = 0) -> str | None:
    return None if share is None else f"{share:.{decimals}%}"


def show_levels(name: str, levels: Sequence[Level], expected: Mapping[str, str] | None = None) -> None:
    """`expected` says for each trait what that column is. A column that is empty throughout is left out."""
    title = f"The best of '{name}'" + "".join(f" ({one.at})" for one in levels[:1] if one.at)
    fields = {
        "rank": "rank", "level": "level", "name": "name", "sex": "sex", "born": "birth_year", "trait": "trait",
        "mean": "mean", "95% from": "lower", "to": "upper", "reliability": "reliability", "records": "n_records",
        "progeny": "n_progeny",
    }  # fmt: skip
    if expected:
        fields[" / ".join(dict.fromkeys(expected.get(one.trait, "") for one in levels)).lower()] = "expected"
    shown = {header: field for header, field in fields.items() if any(getattr(one, field) for one in levels)}
    table(
        [cell(header) for header in shown], [[getattr(one, field) for field in shown.values()] for one in levels], title
    )


def show_trajectory(found: Trajectory) -> None:
    from sampler.data.times import show_time

    def shown(x: float) -> object:
        return show_time(x, True) if found.is_date else x

    blank = [None] * len(found.x)
    rows = list(zip(map(shown, found.x), found.mean, found.lower or blank, found.upper or blank, strict=True))
    title = f"'{found.level}' in '{found.effect}', for {found.trait}"
    table((found.column, "mean", "95% from", "to"), rows[:: -max(len(rows) // 20, 1)][::-1], title)
    records = [(one.row, shown(one.x), one.written, one.value) for one in found.records]
    table(("row", found.column, found.trait, "corrected"), records, "Its records")


def show_backtest(found: ChanceScores) -> None:
    scores = [(found.n_units, f"{found.log_loss:.3f}", f"{found.se:.3f}", f"{found.log_loss_of_equal_chances:.3f}")]
    table(("scored", "log loss", "standard error", "with equal chances"), scores)
    top, width = max(max(one.predicted, one.observed) for one in found.calibration), 40

    def plot(predicted: float, observed: float) -> str:
        marks = list(("█" * round(width * observed / top)).ljust(width + 1))
        marks[round(width * predicted / top)] = "|"
        return "".join(marks)

    rows = [
        (f"{b.predicted:.1%}", f"{b.observed:.1%} ± {b.se:.1%}", b.n, plot(b.predicted, b.observed))
        for b in found.calibration
    ]
    table(("predicted", "came true", "of", "█ came true, | predicted"), rows, "Calibration")
    warn(found.warnings)


def show_validation(found: ValidationResult) -> None:
    from sampler.posterior.by_fold import FoldChances, FoldMeasurements
    from sampler.posterior.scores import ChanceScores
    from sampler.posterior.young import ForwardScores

    if isinstance(found, ForwardScores):
        table(
            ("young", "bias", "dispersion", "correlation"),
            [(found.n_units, found.bias, found.dispersion, found.correlation)],
        )
        Console(markup=False, highlight=False).print(found.meaning)
    elif isinstance(found, FoldChances | FoldMeasurements):
        _show_scores(found.model_dump()["folds"], "By fold" + (f" of '{found.individual}'" if found.individual else ""))
        _show_scores([found.model_dump()], "All folds")
    else:
        _show_scores(found.model_dump()["days"], "By day")
        if not isinstance(found, ChanceScores):
            _show_scores([found.model_dump()], "All days")
    if isinstance(found, ChanceScores):
        show_backtest(found)
    else:
        warn(found.warnings)


def _show_scores(rows: list[dict[str, Any]], title: str) -> None:
    shown = {name: column for name, column in _SCORES.items() if name in rows[0]}
    cells = [
        [format(row[name], form) if form and row[name] is not None else row[name] for name, (_, form) in shown.items()]
        for row in rows
    ]
    table([header for header, _ in shown.values()], cells, title)
