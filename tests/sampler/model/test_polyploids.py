"""Autopolyploid pedigrees: against published figures, simulated meioses, and dense algebra."""

import numpy as np
import pytest

from sampler.data.dataset import Dataset
from sampler.data.pedigree import inverse_root, parent_average
from sampler.fitting.stored import dump_fit, load_fit
from sampler.kernels.ancestry import mendelian_variance, offspring_inbreeding
from sampler.model.design import build_design
from sampler.model.spec.any_model import parse_model
from tests.oracles import column, fit, pedigree_rows, tabular_relationship

# Selfing, a backcross, and a parent that is unknown. The dams of 7 and 9 are younger than their sires, and inbred.
SIRES, DAMS = [-1, -1, -1, 0, 3, 4, 5, 0, 7, 2], [-1, -1, -1, 1, 3, 3, -1, 5, 6, 8]
TETRAPLOID = {"ploidy": 4, "double_reduction": 1 / 6}


def pedigree_of(sires, dams, *inheritance):
    return Dataset.read([{"y": 1}], pedigree_rows(sires, dams)).pedigree.at_ploidy(*inheritance)


def relationship(sires, dams, *inheritance):
    """A, from the root of its inverse that the sampler uses."""
    pedigree = pedigree_of(sires, dams, *inheritance)
    root = inverse_root(parent_average(pedigree.sires, pedigree.dams, len(pedigree)), pedigree.mendelian_variances())
    order = np.argsort([int(name[1:]) for name in pedigree.ids])
    return np.linalg.inv((root.T @ root).toarray())[np.ix_(order, order)]


def test_the_tetraploids_of_hamilton_and_kerr():
    """Their (2018) example of mixed ploidies, with λ = 0.167. The digits are polyAinv's, as sgkit's tests list them."""
    inbreeding = {2: 0.0770650669, 6: 0.1967860329, 7: 0.1962859278}
    of_parents, of_full_sibs, diagonal = 0.6155976004, 1.0131871251, 1.5888577833  # 7 and 8 are offspring of 6 × 2
    assert offspring_inbreeding(inbreeding[6], inbreeding[2], of_parents, 4, 0.167) == pytest.approx(inbreeding[7])
    variance = mendelian_variance(0, 1, np.array([inbreeding[6], inbreeding[2]]), 4, 0.167)
    assert variance == pytest.approx(diagonal - of_full_sibs)

    # Their founder 2 is at the equilibrium of outcrossing, which 12 generations of unrelated ancestors reach.
    sires = np.append(np.full(2**12, -1), 2 * np.arange(2**12 - 1))
    outbred = pedigree_of(sires, np.where(sires < 0, -1, sires + 1), 4, 0.167)
    assert outbred.inbreeding[-1] == pytest.approx(inbreeding[2])


@pytest.mark.parametrize(("ploidy", "kept"), [(2, 1 / 2), (4, 5 / 6), (6, 9 / 10)])
def test_each_selfing_keeps_a_fixed_share_of_the_heterozygosity(ploidy, kept):
    line = np.arange(8) - 1
    assert 1 - pedigree_of(line, line, ploidy).inbreeding == pytest.approx(kept ** np.arange(8))


def dropped_genes(ploidy, double_reduction, n_loci, rng):
    """Individuals × loci: sums of alleles' values. Each founder allele has one of its own, so their covariance is A."""

    def founder():
        return rng.choice([-1.0, 1.0], (n_loci, ploidy)) / np.sqrt(ploidy)

    def gamete(parent):
        alleles = rng.permuted(genotypes[parent] if parent >= 0 else founder(), axis=1)[:, : ploidy // 2]
        n_pairs = ploidy // 2 * (ploidy // 2 - 1) / 2  # at most one of which is doubled
        is_doubled = rng.random(n_loci) < n_pairs * double_reduction
        alleles[is_doubled, 1] = alleles[is_doubled, 0]
        return alleles

    genotypes = []
    for sire, dam in zip(SIRES, DAMS, strict=True):
        genotypes.append(founder() if max(sire, dam) < 0 else np.hstack([gamete(sire), gamete(dam)]))
    return np.sum(genotypes, axis=2)


@pytest.mark.parametrize(("ploidy", "double_reduction"), [(4, 0.0), (4, 1 / 6), (6, 0.1)])
def test_relationships_are_the_covariances_that_gene_dropping_gives(ploidy, double_reduction):
    n_loci = 300_000
    values = dropped_genes(ploidy, double_reduction, n_loci, np.random.default_rng(1))
    found = values @ values.T / n_loci
    errors = np.sqrt((values**2 @ values.T**2 / n_loci - found**2) / n_loci)
    assert np.abs((relationship(SIRES, DAMS, ploidy, double_reduction) - found) / errors).max() < 4
    if double_reduction:
        assert np.abs((relationship(SIRES, DAMS, ploidy) - found) / errors).max() > 20


def test_naming_an_unknown_parent_changes_nothing():
    named = relationship([-1, -1, 0, 2], [-1, -1, 1, 0], 6, 0.1)
    assert relationship([-1, 0, 1], [-1, -1, 0], 6, 0.1) == pytest.approx(np.delete(np.delete(named, 1, 0), 1, 1))


def model(**changes):
    effect = {"name": "clone", "column": "id", "relationship": "pedigree", "prior": {"value": 2}}
    return {
        "traits": [{"name": "y", "type": "gaussian"}],
        "coefficient_prior": "flat",
        "random": [effect | TETRAPLOID | changes],
        "residual": {"prior": {"value": 1}},
    }


RECORDS = [{"id": f"a{one}", "y": float(np.sin(one)), "site": "xy"[one % 2]} for one in range(3, 10)]
ROWS, DENSE = pedigree_rows(SIRES, DAMS), tabular_relationship(SIRES, DAMS, **TETRAPLOID)


@pytest.mark.parametrize("changes", [{"by": "site"}, {"distribution": "dirichlet"}, {"groups": ["old"]}])
def test_copies_clusters_and_groups_use_the_ploidy(changes):
    rows = [row | {"sire": "old"} if "groups" in changes and row["id"] == "a2" else row for row in ROWS]
    structure = build_design(parse_model(model(**changes)), Dataset.read(RECORDS, rows)).effects[0].structure
    order = np.argsort(structure.names[:10].to_list())
    found = np.linalg.inv(structure.precision.toarray()[:10, :10])
    assert found[np.ix_(order, order)] == pytest.approx(DENSE)
    assert structure.diagonal[order] == pytest.approx(DENSE.diagonal())


def test_values_reliabilities_and_new_offspring_match_the_dense_equations():
    result = fit(model(), RECORDS, 4000, ROWS)
    prior = 2 * tabular_relationship([*SIRES, 5, 10], [*DAMS, 5, 9], **TETRAPLOID)
    incidence = np.column_stack([np.eye(12)[3:10], np.ones(7)])
    covariance = np.linalg.inv(incidence.T @ incidence + np.pad(np.linalg.inv(prior), (0, 1)))
    means, variances = covariance @ incidence.T @ [row["y"] for row in RECORDS], covariance.diagonal()
    assert column(result, "clone", "mean") == pytest.approx(means[:10], abs=0.08)
    assert column(result, "clone", "reliability") == pytest.approx(1 - variances[:10] / prior.diagonal()[:10], abs=1e-6)

    new = pedigree_rows([*SIRES, 5, 10], [*DAMS, 5, 9])[10:]
    archive, joint = dump_fit(result)
    dataset = Dataset.read(RECORDS, ROWS)
    stored = load_fit(archive, lambda ranges: [bytes(joint[start:stop]) for start, stop in ranges], lambda: dataset)
    table = stored.select({"y": 1}, candidates=["a10", "a11"], pedigree=new).candidates.sort("level")
    assert table["sd"].to_numpy() ** 2 == pytest.approx(variances[10:12], rel=0.04)


def test_in_a_new_environment_the_whole_pedigree_is_drawn_at_the_ploidy():
    result = fit(model(by="site"), RECORDS, 4000, ROWS)
    stranger, inbred = result.predict([{"id": name, "site": "new"} for name in ("a0", "a5")]).entrants
    assert inbred.sd**2 - stranger.sd**2 == pytest.approx(2 * (DENSE[5, 5] - 1), rel=0.1)
