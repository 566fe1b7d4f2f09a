"""Files of genotypes join by marker name and allele."""

from dataclasses import replace

import numpy as np
import pytest

from sampler.base.errors import InputError
from sampler.data.dataset import Dataset
from sampler.data.genotypes.joining import aligned
from sampler.data.genotypes.screening import Filters, screen
from tests import genotype_files as write
from tests.genotype_files import FORMATS, WITH_ALLELES, simulated
from tests.sampler.data.test_genotype_files import assert_holds, read

CALLS = simulated(24, 40, missing=0)
FIRST, LATER = CALLS.part(slice(12)), CALLS.part(slice(12, None))
FITTED = read(write.bed(FIRST))[0].markers


def align(files, markers=FITTED):
    notices = []
    return aligned(read(files)[0], markers, 2, notices), " ".join(notice.message for notice in notices)


@pytest.mark.parametrize("name", WITH_ALLELES)
def test_a_later_file_may_have_another_order_allele_and_strand(name):
    later = LATER.part(markers=slice(None, None, -1)).turned().on_other_strand()
    genotypes, warnings = read([*write.zipped(write.vcf(FIRST)), *FORMATS[name](later)])
    assert_holds(genotypes, CALLS)
    assert "other strand" in warnings["markers_aligned"] and genotypes.chips is None


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("n_candidates", [1, 12])
def test_candidates_come_onto_the_fitted_markers(name, n_candidates):
    """One candidate shows only one allele at most of its markers."""
    sent = LATER.part(slice(n_candidates), slice(None, 0, -1))
    genotypes, message = align(FORMATS[name](sent.turned() if name in WITH_ALLELES else sent))
    expected = LATER.part(slice(n_candidates))
    assert_holds(genotypes, replace(expected, doses=np.where(np.arange(40) == 0, np.nan, expected.doses)))
    assert "1 ('snp_0') are not in the file" in message
    assert ("named in only one" in message) == (name not in WITH_ALLELES)


def test_across_strands_an_allele_that_is_its_partners_complement_is_not_guessed():
    calls = replace(LATER, alleles=["TA", *LATER.alleles[1:]])
    fitted = read(write.bed(calls))[0].markers
    assert_holds(align(write.bed(calls.turned()), fitted)[0], calls)
    genotypes, message = align(write.bed(calls.on_other_strand()), fitted)
    assert np.isnan(genotypes.doses()).all(1).tolist() == [True] + [False] * 39 and "A/T or C/G" in message


@pytest.mark.parametrize(
    ("files", "code"),
    [
        (write.table(LATER, ("AA", "AB", "BB")), "incompatible_alleles"),
        (write.table(replace(LATER, markers=[f"rs{n}" for n in range(40)])), "no_shared_markers"),
        (write.table(replace(LATER, doses=2 * LATER.doses), "01234"), "mixed_ploidy"),
        (write.table(replace(LATER, ids=FIRST.ids)), "conflicting_samples"),
    ],
)
def test_files_that_cannot_belong_together_are_refused(files, code):
    with pytest.raises(InputError) as refusal:
        read([*write.bed(FIRST), *files])
    assert refusal.value.code == code and "doses.csv" in refusal.value.message


def test_tables_that_count_opposite_alleles_are_noticed():
    _, warnings = read([*write.table(CALLS.part(slice(2, 13))), *write.table(CALLS.part(slice(13, None)).turned())])
    assert "count different alleles" in warnings["frequencies_mirrored"]


def test_so_is_one_candidate_who_was_coded_the_other_way():
    calls = simulated(40, 400)
    fitted, means = read(write.table(calls.part(slice(39))))[0].markers, np.nanmean(calls.doses[:39], axis=0)
    for sent, codes in ((calls.part([39]), []), (calls.part([39]).turned(), ["frequencies_mirrored"])):
        aligned(read(write.table(sent))[0], fitted, 2, notices := [], means)
        assert [notice.code for notice in notices] == codes


def test_a_file_for_each_chromosome_makes_one_chip():
    genotypes, warnings = read(
        [*write.vcf(CALLS.part(markers=slice(15))), *write.vcf(CALLS.part(markers=slice(15, None)))]
    )
    assert_holds(genotypes, CALLS)
    assert genotypes.chips is None and not warnings


def test_beds_of_one_name_keep_to_the_lists_in_their_own_zips():
    assert_holds(read([*write.zipped(write.bed(FIRST)), *write.zipped(write.bed(LATER.turned()))])[0], CALLS)


def test_two_runs_of_a_sample_fill_each_others_gaps_and_lose_what_differs():
    first, second, expected = FIRST.doses.copy(), FIRST.doses[:1].copy(), FIRST.doses.copy()
    first[0, 0], second[0, 1], expected[0, 1] = np.nan, 2, np.nan
    runs = replace(FIRST, ids=[*FIRST.ids, FIRST.ids[0]], doses=np.vstack([first, second]))
    for name in ("table", "final_report"):
        genotypes, warnings = read(FORMATS[name](runs))
        assert_holds(genotypes, replace(FIRST, doses=expected))
        assert "1 differ and count as missing" in warnings["samples_merged"]


def stored(dataset):
    return Dataset.from_bytes(dataset.to_bytes())


def test_a_smaller_chip_costs_markers_and_not_samples():
    first = stored(Dataset.read({"id": CALLS.ids}, genotypes=write.bed(FIRST)))
    both = stored(first.extended(genotypes=write.vcf(LATER.part(markers=slice(25)).turned())))
    assert "12 samples on 40; 12 samples on 25" in both.warnings[-1].message and first.genotypes.n_samples == 12
    screened = screen(both.genotypes, Filters(), 2, notices := [])
    assert len(screened.samples) == 24 and screened.markers.tolist() == list(range(25))
    np.testing.assert_allclose(screened.means, CALLS.doses[:, :25].mean(0))
    assert [notice.code for notice in notices] == ["chips_differ", "markers_dropped"]
    whole = both.extended(genotypes=write.hapmap(LATER)).genotypes
    assert_holds(whole, CALLS)
    assert whole.chips is None


def test_a_parentage_panel_does_not_cost_the_others_their_markers():
    calls = simulated(12, 200, missing=0)
    genotypes, _ = read([*write.bed(calls.part(slice(10))), *write.vcf(calls.part(slice(10, None), slice(5)))])
    screened = screen(genotypes, Filters(), 2, notices := [])
    assert (len(screened.samples), len(screened.markers)) == (10, 200)
    assert [notice.code for notice in notices] == ["small_chip"] and "'010'" in notices[0].message


def test_a_sample_that_is_sent_again_with_other_calls_is_replaced():
    first = Dataset.read({"id": CALLS.ids}, genotypes=write.bed(FIRST))
    later = first.extended(genotypes=write.bed(replace(LATER.part(slice(1)), ids=FIRST.ids[:1])))
    assert_holds(later.genotypes, replace(FIRST, doses=np.vstack([LATER.doses[:1], FIRST.doses[1:]])))
    assert [notice.code for notice in later.warnings] == ["samples_replaced"]
