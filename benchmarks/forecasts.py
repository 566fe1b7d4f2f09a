"""A season of races forecast day by day, through the service: `python -m benchmarks.forecasts FOLDER MODEL...`.

The folder holds records.csv, pedigree.csv, whole-next-season.csv and whole-next-season-pedigree.csv. The records have
the columns date, race, venue, distance, horse, jockey, trainer, carried_lb, draw, place and win_odds.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.common import report, serving

UNPLACED, ABSENT = ["PU", "UR", "FE", "DNF", "TNP", "DISQ"], ["WV", "WV-A", "WX", "WX-A", "WXNR"]
USUAL_DISTANCE, USUAL_REST = "1600", 21
PLAIN: dict[str, Any] = {
    "traits": [{"name": "place", "type": "rank", "event": ["date", "race"], "unplaced": UNPLACED, "absent": ABSENT}],
    "covariates": ["carried_lb", "draw"],
    "random": [{"name": "permanent", "column": "horse"}, {"name": "jockey", "column": "jockey"}],
}
ANIMAL, TRAINER = (
    {"name": "animal", "column": "horse", "relationship": "pedigree"},
    {"name": "trainer", "column": "trainer"},
)
FORM = {"name": "form", "column": "horse", "drift": {"column": "date"}}
DRIFT = PLAIN | {"random": [ANIMAL, *PLAIN["random"], TRAINER, FORM]}
RECIPE = PLAIN | {
    "fixed": ["debut"],
    "covariates": [
        "carried_lb",
        {"column": "draw", "within": "course"},
        {"column": "log_starts", "order": 3},
        {"column": "log_rest", "order": 3},
    ],
    "random": [
        ANIMAL,
        {"name": "permanent", "column": "horse", "curve": {"column": "distance", "order": 1}},
        {"name": "liking", "column": "horse", "by": "venue"},
        {"name": "jockey", "column": "jockey"},
        TRAINER,
        FORM,
    ],
}
MODELS = {"plain": PLAIN, "drift": DRIFT, "recipe": RECIPE}


def with_history(starts: pl.DataFrame) -> pl.DataFrame:
    """Columns that are known before each race, from rows in order of date."""
    ran, day = ~pl.col("place").is_in(ABSENT), pl.col("date").str.to_date()
    rest = (day - pl.when(ran).then(day).forward_fill().shift().over("horse")).dt.total_days()
    return starts.with_columns(
        course=pl.col("venue") + pl.col("distance").fill_null(""),
        distance=pl.col("distance").fill_null(USUAL_DISTANCE),
        debut=rest.is_null(),
        log_rest=rest.fill_null(USUAL_REST).log(),
        log_starts=(1 + ran.cum_sum().over("horse") - ran.cast(pl.Int64)).log(),
    )


def market_loss(starts: pl.DataFrame) -> float:
    """Of the final odds, as chances that add up to 1."""
    chance, won = 1.0 / pl.col("win_odds").cast(pl.Float64), pl.col("place").str.contains(r"^1( DH)?$")
    loss = -((chance / chance.sum()).log().filter(won).mean())
    return (
        starts.filter(~pl.col("place").is_in(ABSENT))
        .group_by("date", "race")
        .agg(loss=loss)
        .select(pl.mean("loss"))
        .item()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="+", choices=MODELS)
    parser.add_argument("--fit-draws", type=int, help="Of each of two chains, in place of a fit that converges.")
    options = parser.parse_args()
    first, later = (
        pl.read_csv(options.folder / f"{name}.csv", infer_schema=False) for name in ("records", "whole-next-season")
    )
    report("the market", f"log loss {market_loss(later):.3f}")
    starts, pedigrees = with_history(pl.concat([first, later])), ("pedigree.csv", "whole-next-season-pedigree.csv")
    sampling = {"seed": 1} | ({"chains": 2, "draws": options.fit_draws} if options.fit_draws else {})
    with tempfile.TemporaryDirectory() as folder, serving() as service:
        client, datasets = service.client, []
        for part, pedigree in zip((starts.head(first.height), starts.tail(later.height)), pedigrees, strict=True):
            part.write_csv(path := Path(folder) / "records.csv")
            datasets.append(client.upload(path, options.folder / pedigree).id)
        for name in options.models:
            started = time.monotonic()
            job = client.wait(client.submit(datasets[0], MODELS[name], sampling).id)
            fitted, summary = time.monotonic(), client.summary(job.id)
            report(f"{name}: the fit", f"{fitted - started:.0f} s{'' if summary.converged else ', not converged'}")
            done = client.wait_for_validation(client.validate(job.id, datasets[1], column="date").id)
            scores = done.model_dump()["result"]
            figures = f"{time.monotonic() - fitted:.0f} s, log loss {scores['log_loss']:.3f} ± {scores['se']:.3f}"
            report(f"{name}: the rolling validation", figures)


if __name__ == "__main__":
    main()
