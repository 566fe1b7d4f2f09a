"""A simulated herdbook with genotypes: linked markers dropped through a studbook, and a measurement that some cause."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.data.simulate import studbook
from sampler.data.table import positions_in

HERITABILITY, HERD_VARIANCE, HERD_SIZE = 0.3, 0.2, 50
GENERATIONS, CHROMOSOMES, N_CAUSAL = 10, 25, 1000  # each chromosome is a morgan long
N_ANCESTRAL, ANCESTRAL_MEIOSES = 200, 4  # haplotypes, of which the founders' are mosaics


@dataclass(frozen=True)
class Herdbook:
    pedigree: pl.DataFrame
    records: pl.DataFrame  # of all but the founders and the last generation
    values: Floats  # the true ones
    haplotypes: np.ndarray  # individuals × 2 × bytes, of eight markers each

    def write_bed(self, who: Ints, stem: Path) -> list[Path]:
        paths = bed, bim, fam = [stem.with_suffix(suffix) for suffix in (".bed", ".bim", ".fam")]
        fam.write_text("".join(f"herd {name} 0 0 0 -9\n" for name in self.pedigree["id"].gather(who)))
        bim.write_text("".join(f"1 snp{k} 0 {k + 1} A G\n" for k in range(8 * self.haplotypes.shape[2])))
        with bed.open("wb") as file:
            file.write(b"\x6c\x1b\x01")
            for first in range(0, self.haplotypes.shape[2], 64):
                doses = np.unpackbits(self.haplotypes[who, :, first : first + 64], axis=2).sum(axis=1, dtype=np.uint8)
                codes = np.pad(np.array([3, 2, 0], np.uint8)[doses.T], ((0, 0), (0, -len(who) % 4)))
                file.write(np.bitwise_or.reduce([codes[:, place::4] << 2 * place for place in range(4)]).tobytes())
        return paths


def herdbook(size: int, n_markers: int, seed: int = 1) -> Herdbook:
    rng, width = np.random.default_rng(seed), n_markers // (8 * CHROMOSOMES) * CHROMOSOMES
    pedigree, bounds = studbook(size, GENERATIONS, 1.0, rng)[0], np.linspace(0, size, GENERATIONS + 1).astype(int)
    pedigree = pedigree.select(pl.all().str.replace_all(" ", "_"))  # PLINK takes no spaces
    parents = np.column_stack([positions_in(pedigree["id"], pedigree[role]) for role in ("sire", "dam")])
    pool = np.packbits(rng.random((N_ANCESTRAL, 8 * width)) < rng.uniform(0.05, 0.95, 8 * width), axis=1)
    for _ in range(ANCESTRAL_MEIOSES):
        pool = _gametes(pool[rng.integers(len(pool), size=(2 * bounds[1], 2))], rng)
    haplotypes = np.empty((size, 2, width), np.uint8)
    haplotypes[: bounds[1]] = pool.reshape(-1, 2, width)
    for start, stop in pairwise(bounds[1:]):
        for side in range(2):
            haplotypes[start:stop, side] = _gametes(haplotypes[parents[start:stop, side]], rng)

    causal = rng.choice(width, min(N_CAUSAL, width), replace=False)
    values = (haplotypes[:, :, causal] & 1).sum(axis=1) @ rng.standard_normal(len(causal))
    values = (values - values[: bounds[1]].mean()) * np.sqrt(HERITABILITY) / values[: bounds[1]].std()
    recorded = np.arange(bounds[1], bounds[-2])
    herds = rng.permutation(len(recorded)) // HERD_SIZE
    measured = values[recorded] + rng.normal(0, np.sqrt(HERD_VARIANCE), herds.max() + 1)[herds]
    measured += rng.normal(0, np.sqrt(1 - HERITABILITY - HERD_VARIANCE), len(recorded))
    records = pl.DataFrame({"id": pedigree["id"].gather(recorded), "herd": herds, "milk": 30 + measured})
    return Herdbook(pedigree, records, values, haplotypes)


def _gametes(pairs: np.ndarray, rng: Generator) -> np.ndarray:
    """One crossover on each chromosome."""
    strands = pairs.reshape(len(pairs), 2, CHROMOSOMES, -1)
    shape, length = (len(pairs), CHROMOSOMES, 1), strands.shape[3]
    from_first = (np.arange(length) < rng.integers(length + 1, size=shape)) ^ (rng.random(shape) < 0.5)
    return np.where(from_first, strands[:, 0], strands[:, 1]).reshape(len(pairs), -1)
