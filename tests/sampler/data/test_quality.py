"""Quality control finds the faults that were planted in genotypes, and no others."""

import numpy as np
import pytest

from sampler.data.dataset import Dataset
from sampler.data.genotypes.quality import panel
from sampler.data.genotypes.quality.assessment import assess
from sampler.data.genotypes.quality.report import QualitySettings
from sampler.model.suggestion import propose
from tests.flock import Flock


def checked(flock, records=None, **settings):
    dataset = Dataset.read(
        flock.records() if records is None else records, flock.pedigree(), genotypes=flock.genotypes()
    )
    return assess(dataset, QualitySettings(**settings))


def miscall(flock, share):
    wrong = flock.rng.random(flock.doses.shape) < share
    flock.doses[wrong] = flock.rng.integers(flock.ploidy + 1, size=wrong.sum())


@pytest.mark.parametrize("ploidy", [2, 4])
def test_errors_of_the_assay_raise_no_alarm(ploidy):
    miscall(flock := Flock(ploidy=ploidy, n_markers=1500), 0.002)
    report = checked(flock).report
    assert (report.settings.ploidy, report.settings.column, report.n_parents_checked) == (ploidy, "lamb", 200)
    assert {warning.code for warning in report.warnings} <= {"markers_dropped"}


@pytest.mark.parametrize("ploidy", [2, 4])
def test_a_wrong_parent_is_named_with_the_true_one(ploidy):
    miscall(flock := Flock(ploidy=ploidy, n_markers=1500), 0.002)
    # s031 has offspring, which fit it as well as its parents do.
    sire, dam = flock.parents[31, 0], flock.parents[60, 1]
    flock.parents[31, 0], flock.parents[60, 1] = sire + 1, 6 + (dam == 6)
    found = checked(flock).lists["parent_conflicts"].sort("id")
    assert found.select("id", "role", "likely_parent").rows() == [
        ("s031", "sire", flock.ids[sire]),
        ("s060", "dam", flock.ids[dam]),
    ]


def test_nobody_is_proposed_when_the_true_parent_has_no_genotype():
    flock = Flock(n_markers=1500)
    flock.doses[flock.parents[60, 0]], flock.parents[60, 0] = np.nan, 1
    assert checked(flock).lists["parent_conflicts"].select("id", "likely_parent").rows() == [("s060", None)]


@pytest.mark.parametrize("ploidy", [2, 4])
def test_full_sibs_do_not_pass_for_the_parent_and_a_swapped_sample_gets_both_of_its_own(ploidy):
    flock = Flock(ploidy=ploidy, n_markers=3000, n_dams=2)
    miscall(flock, 0.004)
    true = [flock.ids[parent] for parent in flock.parents[78]]
    flock.doses[1], flock.parents[79, 0], flock.parents[78] = np.nan, 2, (3, 20)  # s001 is the true sire of s079
    found = checked(flock).lists["parent_conflicts"].sort("id", "role")
    assert found.select("id", "likely_parent").rows() == [("s078", true[1]), ("s078", true[0]), ("s079", None)]


def test_an_inbred_line_may_be_homozygous_against_either_parent_but_not_against_both():
    flock = Flock(n_markers=1500)
    flock.doses[:30] = 2 * (flock.rng.random((30, 1500)) < 0.5)
    for row, parents in enumerate(flock.parents[30:], 30):
        flock.doses[row] = np.where(flock.rng.random(1500) < 0.5, *flock.doses[parents])
    flock.parents[60, 0] = 1
    found = checked(flock).lists["parent_conflicts"]
    assert found.select("id", "parent", "likely_parent").rows() == [("s060", "s001", "s000")]


@pytest.mark.parametrize("most_markers", [5000, 300])
def test_a_sample_sent_twice_is_found_despite_gaps_and_errors(most_markers, monkeypatch):
    monkeypatch.setattr(panel, "MOST_MARKERS", most_markers)
    flock = Flock()
    flock.doses[129] = np.where(flock.rng.random(600) < 0.08, np.nan, flock.doses[100])
    miscall(flock, 0.005)
    assert checked(flock).lists["duplicates"].select("id", "other").rows() == [("s100", "s129")]


def test_all_that_the_filters_drop_and_all_stray_ids_are_listed():
    flock = Flock()
    flock.doses[:, 0], flock.doses[:40, 1], flock.doses[7, 100:200] = 2, np.nan, np.nan
    genotypes = flock.genotypes().with_columns(id=flock.records()["lamb"].replace("s129", "S129"))
    report, lists = assess(Dataset.read(flock.records(), genotypes=genotypes), QualitySettings())
    assert lists["dropped_samples"]["id"].to_list() == ["s007"]
    assert lists["dropped_markers"].select("marker", "reason").rows() == [("m1", "call_rate"), ("m0", "frequency")]
    assert (lists["unmatched"].rows(), lists["ungenotyped"].rows()) == ([("S129", "s129")], [("s129", "S129")])
    assert {one.code for one in report.warnings} == {"samples_dropped", "markers_dropped", "unmatched_genotypes"}


def test_a_stray_dose_is_not_taken_for_a_ploidy():
    flock = Flock()
    flock.doses[5, 3] = 4
    report, lists = checked(flock)
    assert lists["above_ploidy"].rows() == [("m3", 1, 4, "s005")]
    assert [warning.code for warning in report.warnings] == ["dose_above_ploidy"] and report.components is None
    assert checked(Flock(), ploidy=4).report.warnings[0].code == "doses_below_ploidy"


def test_the_components_are_the_leading_eigenvectors_of_g():
    flock = Flock()
    centred, frequencies = flock.doses - flock.doses.mean(axis=0), flock.doses.mean(axis=0) / 2
    values, vectors = np.linalg.eigh(centred @ centred.T / np.sum(2 * frequencies * (1 - frequencies)))
    components = checked(flock, min_frequency=0).report.components
    assert components.shares == pytest.approx(values[:-5:-1] / values.sum(), rel=1e-3)
    assert np.abs(components.scores[0]) == pytest.approx(np.abs(vectors[:, -1]) * np.sqrt(values[-1]), abs=0.01)


def test_the_suggested_model_uses_the_genotypes_with_the_pedigree_where_that_adds_anyone():
    flock = Flock(ploidy=4, n_markers=100)

    def suggested(pedigree, genotypes):
        effect = propose(Dataset.read(flock.records(), pedigree, genotypes=genotypes)).model["random"][0]
        return effect["column"], effect["relationship"], effect.get("ploidy")

    assert suggested(None, flock.genotypes()) == ("lamb", "markers", 4)
    assert suggested(flock.pedigree(), flock.genotypes()) == ("lamb", "markers", 4)
    assert suggested(flock.pedigree(), flock.genotypes(slice(60, None))) == ("lamb", "single_step", 4)
    strangers = flock.genotypes().with_columns(id="lab" + flock.records()["lamb"])
    assert suggested(flock.pedigree(), strangers) == ("lamb", "pedigree", None)
