"""Every format reads as the calls that were written, and what is unclear is refused or warned of by name."""

import bz2
import gzip
import io
import lzma
import tracemalloc
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler.base.errors import InputError
from sampler.base.limits import Limits, TooLargeError
from sampler.data.genotypes import cells, packed
from sampler.data.genotypes.reading import read_genotypes
from sampler.data.genotypes.sources import OpenFile, of_bytes
from sampler.data.options import GenotypeOptions
from sampler.data.reading import File
from tests import genotype_files as write
from tests.genotype_files import FORMATS, WITH_ALLELES, simulated

CALLS = simulated()
NAN = np.nan


def read(files, limits=None, known=(), **options):
    notices = []
    files = File("g.csv", files.encode()) if isinstance(files, str) else files
    genotypes = read_genotypes(files, GenotypeOptions(**options), limits, notices, known)
    return genotypes, {notice.code: notice.message for notice in notices}


def assert_holds(genotypes, calls):
    assert (genotypes.ids.to_list(), genotypes.markers["name"].to_list()) == (calls.ids, calls.markers)
    np.testing.assert_array_equal(genotypes.doses().T, calls.doses)


def each(change):
    return lambda files: [File(file.name, change(file.content)) for file in files]


def as_text(change):
    return each(lambda content: content if content.startswith(b"\x6c\x1b") else change(content))


WRAPPINGS = {
    "plain": list,
    "gzip": each(gzip.compress),
    "bgzip": each(lambda content: gzip.compress(content[:9]) + gzip.compress(content[9:])),
    "bzip2": each(bz2.compress),
    "xz": each(lambda content: lzma.compress(content, preset=0)),
    "zip": write.zipped,
    "gzip in a zip": lambda files: write.zipped([File(f"{one.name}.gz", gzip.compress(one.content)) for one in files]),
    "open": lambda files: [OpenFile(file.name, io.BytesIO(file.content)) for file in files],
    "open zip": lambda files: [OpenFile("order.zip", io.BytesIO(write.zipped(files)[0].content))],
    "Windows": as_text(lambda content: b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n")),
    "UTF-16": as_text(lambda content: content.decode().encode("utf-16")),
    "no last line feed": as_text(lambda content: content[:-1]),
}


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=15)
@given(st.integers(2, 14), st.integers(5, 20), st.integers(0, 99), st.sampled_from(list(WRAPPINGS)))
def test_what_was_written_is_read(name, n_samples, n_markers, seed, wrapping):
    calls = simulated(n_samples, n_markers, seed, missing=0.15)
    with pytest.MonkeyPatch.context() as patch:  # so that these few calls take several batches
        patch.setattr(cells, "CELLS_AT_ONCE", 20)
        patch.setattr(packed, "BLOCK_CALLS", 30)
        genotypes, warnings = read(WRAPPINGS[wrapping](FORMATS[name](calls)))
    assert_holds(genotypes, calls)
    assert genotypes.codes.shape == (n_markers, -(-n_samples // 4))
    assert genotypes.report().call_rate == pytest.approx(np.mean(~np.isnan(calls.doses)))
    assert set(warnings) <= {"centred_doses", "columns_unused", "family_prefix"}
    counted = [pair[0] if name in WITH_ALLELES else None for pair in calls.alleles]
    assert genotypes.markers["counted"].to_list() == counted


@given(st.text("ab\r\n", max_size=30), st.integers(1, 8))
def test_lines_are_the_same_wherever_the_chunks_end(content, size):
    expected = [(number, line) for number, line in enumerate(content.encode().splitlines(), 1) if line]
    assert list(of_bytes("g", content.encode(), Limits()).lines(size=size)) == expected


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(name):
    rng, n_refused = np.random.default_rng(1), 0
    scraps = [
        b"",
        b"\n",
        b"\t",
        b" ",
        b",",
        b'"',
        b"\x00",
        b"\xff",
        b"/",
        b":",
        b"-",
        b"9",
        b"1e999",
        b"A",
        b"\xc2\xb2",
    ]
    sound = FORMATS[name](simulated(4, 6))
    for turn in range(40):
        files = WRAPPINGS[("gzip", "zip", "plain")[min(turn % 10, 2)]](sound)
        content = files[chosen := rng.integers(len(files))].content
        for _ in range(rng.integers(1, 4)):
            at, length = rng.integers(len(content) + 1), rng.choice([0, 1, 1, 3, 20, 10**6])
            content = content[:at] + scraps[rng.integers(len(scraps))] + content[at + length :]
        files[chosen] = File(files[chosen].name, content)
        try:
            genotypes, _ = read(files)
        except InputError as error:
            n_refused += 1
            assert error.location and error.message.endswith((".", "?"))
        else:
            assert genotypes.ids.is_unique().all() and genotypes.markers["name"].is_unique().all()
            assert genotypes.doses().shape == (genotypes.report().n_markers, genotypes.report().n_samples)
    assert n_refused > 10


def test_frames_objects_and_workbooks_are_tables_too():
    frame = pl.DataFrame(CALLS.doses, CALLS.markers, nan_to_null=True).with_columns(id=pl.Series(CALLS.ids))
    book = io.BytesIO()
    with xlsxwriter.Workbook(book, {"in_memory": True}) as workbook:
        frame.write_excel(workbook)
    files = [File("g.xlsx", book.getvalue()), File("g.json", frame.write_json().encode())]
    for source in (frame, frame.to_dicts(), frame.to_dict(as_series=False), *files):
        assert_holds(read(source)[0], CALLS)


def test_a_bed_brings_the_files_beside_it(tmp_path):
    for file in write.bed(CALLS):
        (tmp_path / file.name).write_bytes(file.content)
    assert_holds(read(tmp_path / "chip.bed")[0], CALLS)


@pytest.mark.parametrize(
    "files",
    [
        lambda calls: write.table(calls, "01234"),
        lambda calls: write.table(calls, ["-2", "-1", "0", "1", "2"]),
        lambda calls: write.table(calls, ["AAAA", "AAAB", "AABB", "ABBB", "BBBB"], "NC"),
        lambda calls: write.vcf(calls, ["0/0/0/0", "0/0/0/1", "0|1|0|1", "0/1/1/1", "1/1/1/1"], "GT"),
    ],
)
def test_tetraploids_take_four_bits(files):
    genotypes, _ = read(files(calls := simulated(ploidy=4)))
    assert_holds(genotypes, calls)
    assert genotypes.bits == 4


def site(name, alts, form, *calls, passed="PASS"):
    return [1, 100, name, "A", alts, ".", passed, ".", form, *calls]


def vcf(*sites):
    return write.vcf_of("ab", sites)


DOSAGES = vcf(site("m", "G", "GT:DS", "0/1:0.874", "1/1"))
SEVERAL_ALTS = vcf(site("m", "G,T", "GT", "1/2", "2/2"))


@pytest.mark.parametrize(
    ("source", "options", "doses", "code", "words"),
    [
        ("id,m,n\na,0,9\nb,2,1\n", {}, [[0, NAN], [2, 1]], "missing_code", "9 was read as a missing call"),
        ("id,m,n\na,0,-1\nb,2,1\n", {}, [[0, NAN], [2, 1]], "missing_code", "-1 was read as a missing call"),
        ("id,m,n\na,0,-1\nb,1,1\n", {}, [[1, 0], [2, 2]], "centred_doses", "-1 is a dose of 0"),
        ("id,m,n\na,0,1\nb,1,1\n", {}, [[0, 1], [1, 1]], "coding_unclear", "0/1/2 or −1/0/1"),
        ("id,m,n\na,0,1\nb,1,1\n", {"coding": "centred"}, [[1, 2], [2, 2]], None, ""),
        ("id,m,n\na,0,3\nb,2,1\n", {}, [[0, 3], [2, 1]], "coding_unclear", "polyploid's dose"),
        ("id,m,n\na,0,3\nb,2,x\n", {"missing": ["3", "x"]}, [[0, NAN], [2, NAN]], None, ""),
        ("id;m;n\na;0,25;1,9\nb;2;1\n", {}, [[0.25, 1.9], [2, 1]], None, ""),
        ('"m" "n"\n"a b" 0 1\n"c" 2 1\n', {}, [[0, 1], [2, 1]], "orientation", "for samples: 'a b'"),
        (",a,b\nm,0,1\nn,2,1\n", {"known": [pl.Series(["a", "b"])]}, [[0, 2], [1, 1]], "orientation", "as markers"),
        ("ID,801,802\nm,0,1\nn,2,1\n", {"known": [pl.Series(["801"])]}, [[0, 2], [1, 1]], "orientation", "as markers"),
        ("ID,1,2\na,0,1\nb,2,1\n", {"known": [pl.Series(["1", "2"])]}, [[0, 1], [2, 1]], None, ""),
        (",a,b\nm,0,1\nn,2,1\n", {"orientation": "markers_in_rows"}, [[0, 2], [1, 1]], None, ""),
        ("id,sex,m,n\na,1,0,1\nb,2,2,1\n", {}, [[0, 1], [2, 1]], "columns_unused", "'sex'"),
        ("id,m,n,m\na,0,1,2\nb,2,1,2\n", {}, [[0, 1], [2, 1]], "repeated_marker", "'m'"),
        ("id,m,n\na,AG,CC\nb,AT,CT\n", {}, [[0], [1]], "too_many_alleles", "'m'"),
        ("a 01250\nb 21000\n", {}, [[0, 1, 2, NAN, 0], [2, 1, 0, 0, 0]], "no_marker_names", "by their order"),
        ("a 0.121.95\nb 2.001.00\n", {}, [[0.12, 1.95], [2, 1]], "no_marker_names", "by their order"),
        (DOSAGES, {}, [[0.874], [2]], "dosages_used", "DS"),
        (DOSAGES, {"field": "GT"}, [[1], [2]], None, ""),
        (SEVERAL_ALTS, {}, [[1, 1], [0, 2]], "sites_split", "'m'"),
        (vcf(site("m", "G", "GT:DS", "1:0.98", "0/1:.")), {}, [[2], [1]], "haploid_calls", "homozygous"),
        (vcf(site(".", "G", "GT", "./1", "0/1", passed="q10")), {}, [[NAN], [1]], "sites_filtered", "'1:100'"),
        ([*DOSAGES, File("run.log", b"done")], {"field": "GT"}, [[1], [2]], "files_unused", "'run.log'"),
    ],
)
def test_what_is_guessed_or_left_out_is_said(source, options, doses, code, words):
    genotypes, warnings = read(source, **options)
    np.testing.assert_allclose(genotypes.doses().T, doses, atol=1e-6)
    assert list(warnings) == [code] * bool(code) and words in warnings.get(code, "")


BED, BIM, FAM = write.bed(CALLS)


@pytest.mark.parametrize(
    ("source", "code", "words"),
    [
        ("id,m,n\na,0,1\n\nb,2,x\n", "not_a_call", "g.csv, row 4: 'x' under 'n' is not a dose"),
        ("id,m,n\na,0,1\nb,2,77\n", "not_a_dose", "row 3: '77' under 'n'"),
        ("id,m,n\na,0,1\nb,2\nc,1,1\nd,1,1\n", "ragged_row", "row 3: there are 1 calls, where 2 are due"),
        ("id,m,n\na,AG,CC\nb,AAGG,CC\n", "mixed_ploidy", "row 3: 'AAGG' under 'm'"),
        ("id,m,n\na,0,1\n,2,1\n", "missing_id", "sample number 2"),
        ("id,m,n\n1.23457E+14,0,1\nb,2,1\n", "rounded_id", "sample number 1"),
        ("id,m,n\na,NA,\n", "no_calls", "Every call"),
        ("id,m,n\n", "empty_table", "no samples"),
        ([BED, BIM], "companion_needed", "chip.bed needs its .fam"),
        ([BED, BIM, FAM, replace(BED, name="b.bed"), replace(FAM, name="b.fam")], "companion_needed", "b.bed"),
        ([BIM, FAM], "no_calls", "only 'chip.bim'"),
        ([replace(BED, content=BED.content[:-1]), BIM, FAM], "mismatched_files", "has 92 bytes"),
        ([write.ped(CALLS)[0], write.ped(CALLS.part(markers=slice(7)))[1]], "mismatched_files", "the 7 markers"),
        (File("g.gz", gzip.compress(DOSAGES[0].content)[:-9]), "unreadable_file", "Send it again"),
        (File("g.bcf", gzip.compress(b"BCF\x02\x02\x00")), "unreadable_file", "bcftools view"),
        (vcf(site("m", "G", "GT", "0/1", "0/0/1/1")), "mixed_ploidy", "calls.vcf, row 3: '0/1' under 'a'"),
        (vcf(site("m", "G", "GT", "0/1", "0/2")), "not_a_call", "'0/2' under 'b'"),
        (vcf(site("m", "G", "AD", "3,4", "0,9")), "no_calls", "has no GT or DS"),
    ],
)
def test_a_refusal_names_the_cause(source, code, words):
    with pytest.raises(InputError) as refusal:
        read(source)
    assert refusal.value.code == code and words in refusal.value.message


def test_a_final_report_that_was_cut_between_samples_says_so():
    (file,) = write.final_report(CALLS)
    genotypes, warnings = read(replace(file, content=b"".join(file.content.splitlines(True)[:-30])))
    assert genotypes.n_samples == 8 and "counts 9 samples" in warnings["samples_lacking"]


@pytest.mark.parametrize("name", FORMATS)
def test_each_limit_holds_for_each_format(name):
    files = FORMATS[name](CALLS)
    for what, most in {"samples": 8, "markers": 29, "calls": 269, "bytes": 20}.items():
        with pytest.raises(TooLargeError, match=f"RANKMERIT_MAX_{what.upper()}"):
            read(files, Limits(**{f"max_{what}": most}))
    assert_holds(read(files, Limits(max_samples=9, max_markers=30))[0], CALLS)


def test_a_refusal_takes_neither_the_memory_nor_the_rest_of_the_file():
    header = b"id," + b",".join(b"m%d" % number for number in range(1000)) + b"\n"
    rows = gzip.compress((b"a" + b",1" * 1000 + b"\n") * 2000)
    stream = io.BytesIO(gzip.compress(header) + rows * 500)  # 2 GB of text, and 250 MB once packed
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="Thin the markers"):
            read(OpenFile("g.csv.gz", stream), Limits(max_calls=10**7))
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
    assert stream.tell() < len(stream.getvalue()) / 10
