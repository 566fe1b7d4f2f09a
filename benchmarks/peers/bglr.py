"""BGLR (Pérez and de los Campos 2014), an R package for genomic prediction. Its `RKHS` is GBLUP in G's eigenbasis."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.peer import (
    BURN_IN,
    Run,
    Skipped,
    coefficients,
    fill_budget,
    levels,
    named,
    require,
    require_plain,
    rscript,
)
from sampler.model.covariance import Covariance
from sampler.model.design import Design
from sampler.model.spec.mixed import RESIDUAL
from sampler.model.structures.markers import MarkerRelationship

THIN = 5  # its default. Each draw that it keeps is written to a file

# G, its eigenvectors and the chain are timed: not R's start, or the reading and screening of the genotypes.
SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
.libPaths(c(arguments[1], .libPaths()))
library(BGLR)
options(matprod = "{products}")
numbers <- function(file, rows) matrix(readBin(file, "double", file.size(file) / 8), rows)
y <- c(numbers("y.bin", {n_records}))
centred <- numbers("centred.bin", {n_records})
terms <- list({fixed})
set.seed(1)
spent <- system.time({{
  terms$genomic <- list(K = tcrossprod(centred) / {scale}, model = "RKHS", {genomic})
  BGLR(y, ETA = terms, {residual}, nIter = as.integer(arguments[2]), burnIn = 0, thin = {thin}, verbose = FALSE)
}})
cat("\\n", basename(extSoftVersion()[["BLAS"]]), spent[["user.self"]] + spent[["sys.self"]])
"""


def run(design: Design, seconds: float, library: Path, unchecked: bool = False) -> Run:
    """R searches both factors of every product for NaN, which takes most of BGLR's time, unless they go `unchecked`."""
    require_plain(design, "gaussian", relationships=["markers"])
    require(len(design.responses) == len(design.effects) == 1, "set up only for one trait and one effect")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(design, folder, "blas" if unchecked else "default")

        def chain(iterations: int) -> Run:
            *_, blas, spent = rscript(folder, library, iterations).split()
            traces = [np.loadtxt(folder / file) for file in ("ETA_genomic_varU.dat", "varE.dat")]
            draws = named(design, [trace[round(BURN_IN * len(trace)) :] for trace in traces])
            notes = [
                f"Its BLAS is {blas}.",
                "It has only the recorded individuals, and flat coefficient priors.",
            ]
            return Run(draws, iterations, float(spent), BURN_IN * float(spent), notes)

        return fill_budget(chain, seconds)


def _write(design: Design, folder: Path, products: str) -> None:
    """A row for each record. Individuals without one would only slow it, since it imputes their records."""
    structure, own = design.effects[0].structure, levels(design.effects[0])
    if not isinstance(structure, MarkerRelationship) or not structure.relationship:
        raise Skipped("set up only for an effect on markers")
    screened = structure.relationship.screened
    require(own.max() < len(screened.samples), "not set up for records without a genotype")
    # R fills a matrix by columns.
    np.vstack([block for _, block in screened.centred()])[:, own].tofile(folder / "centred.bin")
    design.responses[0].values.tofile(folder / "y.bin")
    columns = coefficients(design, 0)[1].T.toarray()
    columns = columns[np.ptp(columns, axis=1) > 0]  # it has an intercept of its own
    columns.tofile(folder / "fixed.bin")
    script = SCRIPT.format(
        n_records=len(own),
        fixed=f'fixed = list(X = numbers("fixed.bin", {len(own)}), model = "FIXED")' if len(columns) else "",
        scale=screened.scale,
        genomic=_prior(design.covariances[0]),
        residual=_prior(design.covariances[RESIDUAL]),
        thin=THIN,
        products=products,
    )
    (folder / "fit.R").write_text(script)


def _prior(covariance: Covariance) -> str:
    if covariance.wishart is None:
        raise Skipped("it has no half-t prior: give each variance a `df` and a `scale`")
    df, scatter = covariance.wishart
    return f"df0 = {df}, S0 = {scatter.item()}"
