"""MCMCglmm (Hadfield 2010), an R package for every type of trait but ranks."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from scipy import io, sparse

from benchmarks.peers.peer import (
    BURN_IN,
    Run,
    coefficients,
    fill_budget,
    levels,
    named,
    require,
    require_plain,
    rscript,
)
from sampler.base.arrays import Floats, Ints
from sampler.model.covariance import HALF_T_DF, Covariance
from sampler.model.design import Design
from sampler.model.spec.mixed import RESIDUAL

FAMILIES = {"gaussian": "gaussian", "censored": "cengaussian", "ordinal": "threshold", "binary": "threshold"}
VAGUE_DF = 0.002
FLAT_SD = 1e5  # in trait SDs

# Only the fit is timed: not R's start, the reading of files, or the inverse of the pedigree.
SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
.libPaths(c(arguments[1], .libPaths()))
library(MCMCglmm)
numbers <- function(file) unname(as.matrix(read.table(file)))
precision <- function(file) {{
  entries <- as(Matrix::readMM(file), "CsparseMatrix")
  rownames(entries) <- seq_len(nrow(entries))
  entries
}}
records <- read.csv("records.csv")
for (name in grep("^effect", names(records))) records[[name]] <- factor(records[[name]])
related <- {related}
prior <- list(B = list(mu = c(numbers("mean.txt")), V = numbers("covariance.txt")), G = list({effects}), R = {residual})
set.seed(1)
spent <- system.time(fit <- MCMCglmm(
  {fixed},
  random = ~ {random}, rcov = ~ {units}, family = c({families}), data = records, prior = prior, ginverse = related,
  nitt = as.integer(arguments[2]), burnin = as.integer(arguments[3]), thin = 1,
  verbose = FALSE, DIC = FALSE, singular.ok = TRUE, saveX = FALSE, saveZ = FALSE, saveXL = FALSE
))
writeBin(c(t(cbind(fit$VCV, 0, fit$CP))), "draws.bin")
cat("\\n", spent[["user.self"]] + spent[["sys.self"]])
"""


def run(design: Design, seconds: float, library: Path) -> Run:
    require_plain(design, *FAMILIES)
    liabilities = [trait.is_liability for trait in design.layout.traits]
    require(sum(liabilities) <= 1, "not set up for several categorical traits")
    traits = np.argsort(liabilities, kind="stable")  # it can fix only the last residual variances
    width, count, back = len(traits), len(design.covariances), np.argsort(traits)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(design, traits, folder)

        def chain(iterations: int) -> Run:
            burn_in = round(BURN_IN * iterations)
            spent = float(rscript(folder, library, iterations, burn_in).split()[-1])
            trace = np.fromfile(folder / "draws.bin").reshape(iterations - burn_in, -1)
            matrices = trace[:, : count * width**2].reshape(-1, count, width, width)[:, :, back][:, :, :, back]
            thresholds = trace[:, count * width**2 :] if any(liabilities) else None
            draws = named(design, list(matrices.swapaxes(0, 1)), thresholds)
            return Run(draws, iterations, spent, BURN_IN * spent, _differences(design))

        return fill_budget(chain, seconds)


def _write(design: Design, traits: Ints, folder: Path) -> None:
    """The records, the priors and the script. Columns get plain names, since the user's may mean something to R."""
    responses: dict[str, Floats] = {}
    columns: dict[str, Floats | Ints] = {}
    terms, slots, several = list[str](), list[int](), len(traits) > 1
    for position, trait in enumerate(traits, 1):
        response = design.responses[trait]
        responses[f"y{position}"] = response.values
        if response.censored is not None:
            responses[f"upper{position}"] = np.where(response.censored, np.inf, response.values)
        own, matrix = coefficients(design, trait)
        columns |= {f"x{slot}": values for slot, values in zip(own, matrix.T.toarray(), strict=True)}
        terms += [f"at.level(trait, {position}):" * several + f"x{slot}" for slot in own]
        slots += own.tolist()
    effects = {f"effect{position}": effect for position, effect in enumerate(design.effects, 1)}
    columns |= {name: levels(effect) + 1 for name, effect in effects.items()}
    pl.DataFrame(responses | columns).fill_nan(None).write_csv(folder / "records.csv", null_value="NA")

    related = [name for name, effect in effects.items() if effect.layout.relationship]
    for name in related:
        io.mmwrite(folder / f"{name}.mtx", sparse.coo_array(effects[name].structure.precision), symmetry="general")
    rows, scales = design.prior_rows[:, slots], np.array([response.scale for response in design.responses])
    flat = np.diag((FLAT_SD * scales[design.layout.trait_of_slots()[slots]]) ** -2.0)
    covariance = np.linalg.inv((rows.T @ rows).toarray() + flat)
    np.savetxt(folder / "covariance.txt", 0.5 * (covariance + covariance.T))
    np.savetxt(folder / "mean.txt", covariance @ (rows.T @ design.prior_targets))

    structure, precisions = "us(trait):" * several, ", ".join(f'{name} = precision("{name}.mtx")' for name in related)
    script = SCRIPT.format(
        related=f"list({precisions})" if related else "NULL",
        effects=",\n".join(_effect_prior(effect.covariance, traits) for effect in design.effects),
        residual=_residual_prior(design.covariances[RESIDUAL], traits),
        fixed=(f"cbind({', '.join(responses)})" if len(responses) > 1 else "y1") + " ~ 0 +\n" + " +\n".join(terms),
        random=" + ".join(structure + name for name in effects),
        units=f"{structure}units",
        families=", ".join(f'"{FAMILIES[design.layout.traits[trait].type]}"' for trait in traits),
    )
    (folder / "fit.R").write_text(script)


def _matrix(values: Floats, traits: Ints) -> str:
    return f"matrix(c({', '.join(map(str, values[np.ix_(traits, traits)].ravel()))}), {len(traits)})"


def _effect_prior(covariance: Covariance, traits: Ints) -> str:
    if covariance.wishart:
        df, scatter = covariance.wishart
        return f"list(nu = {df}, V = {_matrix(scatter / df, traits)})"
    # Its parameter expansion gives each SD a half-t prior (Gelman 2006), and mixes faster too.
    assert covariance.half_t is not None
    width, df = covariance.width, HALF_T_DF + covariance.width - 1
    expansion = f"alpha.mu = rep(0, {width}), alpha.V = {_matrix(np.diag(covariance.half_t**2), traits)}"
    return f"list(nu = {df}, V = diag({width}) * {HALF_T_DF / df}, {expansion})"


def _residual_prior(covariance: Covariance, traits: Ints) -> str:
    df, scatter = covariance.wishart or (VAGUE_DF, VAGUE_DF * np.diag(covariance.scales**2))
    if len(covariance.free_sds) == covariance.width:
        return f"list(nu = {df}, V = {_matrix(scatter / df, traits)})"
    sds = np.ones(covariance.width)
    sds[traits[-1]] = np.sqrt(scatter[traits[-1], traits[-1]] / df)
    return f"list(nu = {df}, V = {_matrix(scatter / df / np.outer(sds, sds), traits)}, fix = {covariance.width})"


def _differences(design: Design) -> list[str]:
    notes, residual = [], design.covariances[RESIDUAL]
    if any(effect.covariance.width > 1 and not effect.covariance.wishart for effect in design.effects):
        notes.append("Under a half-t prior, its prior on the correlations is not uniform.")
    if residual.n_free and not residual.wishart:
        notes.append(f"Its residual prior is not half-t, but inverse Wishart with {VAGUE_DF} degrees of freedom.")
    elif residual.n_free and residual.wishart:
        df, scatter = residual.wishart
        if not np.allclose(np.delete(scatter.diagonal(), residual.free_sds), df):
            notes.append("Its residual prior has a scale of 1 for the liability.")
    return notes
