import csv
import datetime
import gzip
import io
import json
import zipfile

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from sampler import InputError
from sampler.base.limits import Limits
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.data.reading import File

HEADER = ["day", "cow", "herd", "milk"]
ROWS = [
    ["2024-02-13", "007", "Étang", "8120.5"],
    ["2024-03-01", "064.10", "Sud", "12003.25"],
    ["2024-11-30", "7", "Sud", ""],
]
CLEAN = "".join(",".join(row) + "\n" for row in [HEADER, *ROWS])


def read(content, name="records.csv", pedigree=None, limits=None, **options):
    content = content.encode() if isinstance(content, str) else content
    reading = Reading(parents=options.pop("parents", None), records=options)
    return Dataset.read(
        File(name, content), pedigree and File("pedigree.csv", pedigree.encode()), None, reading, limits
    )


def codes(dataset):
    return [warning.code for warning in dataset.warnings]


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


SEMICOLONS = CLEAN.replace(",", ";").replace("8120.5", "8.120,5").replace("12003.25", "12.003,25")
OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
TYPED = [[datetime.date.fromisoformat(day), cow, herd, float(milk) if milk else None] for day, cow, herd, milk in ROWS]
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("É", "E\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "    "),
    "R's row names": "day cow herd milk\n"
    + "".join(f'"{n}" {" ".join(c or "NA" for c in row)}\n' for n, row in enumerate(ROWS)),
    "semicolons and decimal commas": SEMICOLONS,
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("8120.5", '"8,120.5"').replace("12003.25", "12 003.25"),
    "titles": "Milk recording, spring 2024\nStation 4,,,\n\n" + CLEAN,
    "comments": "# exported, by, the, recording, program\n" + CLEAN,
    "empty rows and a total": CLEAN.replace("\n2024-03", "\n\n,,,\n2024-03") + "Total,,,20123.75\n",
    "header again": CLEAN.replace("\n2024-03", "\nday,cow,herd,milk\n2024-03"),
    "stray spaces": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("day,cow,herd,milk", "Day,COW,Herd,Milk"),
    "NA": CLEAN.replace(",\n", ",NA\n"),
    "dot": CLEAN.replace(",\n", ",.\n"),
    "dates": CLEAN.replace("2024-02-13", "13/02/2024")
    .replace("2024-03-01", "1.3.2024")
    .replace("2024-11-30", "30-Nov-24"),
    "American dates": CLEAN.replace("2024-02-13", "2/13/24").replace("2024-03-01", '"March 1, 2024"'),
    "kept as text for Excel": CLEAN.replace("007", '="007"'),
    "json": json.dumps(OBJECTS, indent=1),
    "json in an envelope": json.dumps({"records": OBJECTS}),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "xlsx": workbook(notes=[["Sent in May"]], milk=[["Milk recording"], [], HEADER, *TYPED]),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(form):
    records = read(FORMS[form]).records
    assert [records.labels(name).to_list() for name in HEADER[:3]] == [
        list(cells) for cells in zip(*ROWS, strict=True)
    ][:3]
    assert records.numbers("milk") == pytest.approx([8120.5, 12003.25, np.nan], nan_ok=True)


def test_the_answer_says_how_the_file_was_read_and_rows_keep_their_numbers():
    dataset = read(gzip.compress(("Title\n\n" + SEMICOLONS).encode("cp1252")))
    how = dataset.how_read["records"]
    assert (how.gzipped, how.encoding, how.separator, how.header_row) == (True, "cp1252", ";", 3)
    assert list(dataset.records.rows) == [4, 5, 6] and {"encoding_guessed", "title_rows"} <= set(codes(dataset))


def test_each_guess_can_be_overridden():
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250").records.written("a")[0] == "Łódź"
    assert read("a;b,c\n1;2,3\n", separator=",").records.cells.columns == ["a;b", "c"]
    assert read("a,b\nc,d\n1,2\n", header_row=2).records.cells.columns == ["c", "d"]
    assert len(read("a,b\nc,d\n", header_row=0, columns=["x", "y"]).records.written("y")) == 2
    assert (
        read(workbook(one=[["a", "b"], [1, 2]], two=[["c", "d"], [3, 4]]), sheet="2").how_read["records"].sheet == "two"
    )
    assert read("a;b\nx;1.234\n", decimal=",").records.numbers("b")[0] == 1234
    assert read("a,b\n01/02/2024,1\n", dates="mdy").records.written("a")[0] == "2024-01-02"
    assert np.isnan(read("a,b\n0,0\n1,-999.0\n", missing={"b": ["0", "-999"]}).records.numbers("b")).all()


@pytest.mark.parametrize(
    ("content", "columns", "n_rows"),
    [
        ("r1,Ash,PU\nr1,Bay,1\nr1,Cob,2\nr2,Elm,1\n", ["column_1", "column_2", "column_3"], 4),
        ("A,NA\nB,2.5\nC,3\n", ["column_1", "column_2"], 3),
        ("Station:,Ames,\nwho,where,what\nX,Y,Z\nY,Z,X\n", ["who", "where", "what"], 2),
        ("Bean trial,Nicaragua,spring\n\nfarm,variety,place\n1,A,2\n1,B,1\n", ["farm", "variety", "place"], 2),
        ("id,y\n\nA,NA\nB,2\nC,3\n", ["id", "y"], 3),
        ("id,role,y\nA,sire,1\nB,calf,0\nC,calf,2\n", ["id", "role", "y"], 3),
        (",breed,colour\nx,Fell,bay\nz,Dales,grey\n", ["column_1", "breed", "colour"], 2),
        ("y\n1,5\n2,5\n3,1\n", ["y"], 3),
        ("id,y\n" + "Ash,1\n" * 7 + "Mean,1\nSD,0\nN,7\n", ["id", "y"], 7),
        ("no,horse,y\n1,Ash,1\n2,Bay,2\n3,Cob,3\n,Total,6\n", ["no", "horse", "y"], 3),
        ("horse,y\nAsh,1\nBay,2\nMax,3\n", ["horse", "y"], 3),
    ],
)
def test_the_header_and_the_last_record_are_found(content, columns, n_rows):
    assert (read(content).records.cells.columns, len(read(content).records)) == (columns, n_rows)


@pytest.mark.parametrize(
    "content",
    [
        "1 NA NA\n2 NA NA\n3 1 2\n",
        "1,,\n2,,\n3,1,2\n",
        "A,0,0\nB,0,0\nC,A,B\n",
        "Crosses 2024\ngenotype,parent1,parent2\nA,,\nB,,\nC,A,B\n",
        "tag,sire,dam,name\nA,,,Ash\nB,,,Bay\nC,A,B,Cob\n",
        "id,sire,dam\nA,-9,Unknown Dam\nB,-9,Unknown Dam\nC,A,B\n",
    ],
)
def test_a_pedigree_of_two_founders_and_their_foal_however_it_is_written(content):
    assert list(read(CLEAN, pedigree=content).pedigree.report().model_dump().values()) == [3, 2, 0, 0]


def test_a_column_that_may_be_the_dams_is_not_passed_over_and_ids_are_not_dates():
    with pytest.raises(InputError, match="needs columns headed"):
        read(CLEAN, pedigree="id,sire,dam_no,mgs\nC,A,B,X\n")
    assert read("id,y\n13-03-2019,1\n").records.written("id")[0] == "13-03-2019"


def test_a_blupf90_file_needs_no_header():
    dataset = read(" 1 12  3.5\n 2 13  4.0\n", pedigree="12 1 0\n13 1 12\n")
    assert list(dataset.records.numbers("column_3")) == [3.5, 4.0]
    assert dataset.pedigree.report().max_inbreeding == 0.25 and codes(dataset).count("no_header") == 2


def test_race_times_are_seconds_and_dates_are_days():
    records = read("time;day\n1:09.80;2024-01-01\n59,5;2024-01-03\n1:02:03,4;2024-01-02\n").records
    assert records.numbers("time") == pytest.approx([69.8, 59.5, 3723.4])
    assert list(np.diff(records.numbers("day"))) == [2, -1]


def test_dates_that_could_be_either_way_stay_as_written_with_a_warning():
    dataset = read("day,plot\n01/02/2024,1983-1-1\n03/04/2024,1983-2-1\n")
    assert dataset.records.cells.row(0) == ("01/02/2024", "1983-1-1") and codes(dataset) == ["ambiguous_dates"]


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        ("", "empty_table", "no rows"),
        ("a,y\n", "empty_table", "no rows of data"),
        ("y,y\n1,2\n", "repeated_column", "'y'"),
        ("a,y\n1,2\n3,4\n5,6,7\n", "ragged_row", "row 4"),
        ("a,y\nx,1,5\nz,2,5\n", "ragged_row", "row 2"),
        ("a y z\n1 2 3\n4 5 6\n7 8\n", "ragged_row", "row 4"),
        ('a,b,y\n1,"x,2\n3,z,4\n5,z",6\n', "unclosed_quote", "row 2"),
        ("a;y\nx;1.234\nz;2.345\n", "ambiguous_number", "`decimal`"),
        ("a;y\nx;1,5\nz;2.5\nw;3,5\n", "not_a_number", "row 3, column 'y': '2.5'"),
        ("a,y\nx,12\nz,15\nw,11\nv,-999\n", "undeclared_missing", "row 5"),
        ("a,y\nx,1\nz,inf\nw,2\n", "not_a_number", "'inf'"),
        ("a,yy\nx,1\n", "unknown_column", "Did you mean 'yy'"),
        ("a,y\nÉ,1\n".encode() + b"\xe9,2\n", "wrong_encoding", "line 3"),
        (b"\x89PNG\x00\x01\x02\x03\x04", "unreadable_file", "not text"),
        (gzip.compress(CLEAN.encode())[:-9], "unreadable_file", "damaged gzip"),
        (b"\xd0\xcf\x11\xe0", "unreadable_file", "not a readable workbook"),
        (workbook(one=[["a", "y"], [1, 2]], two=[["a", "y"], [3, 4]]), "sheet_needed", "'one', 'two'"),
        ('[{"y": [1]}]', "nested_value", "column 'y'"),
        ('[{"y": 1, "y": 2}]', "json_invalid", "twice"),
        ('{"y": 1}\n{"y": }', "json_invalid", "line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_an_ambiguous_or_broken_file_gets_a_message_that_names_the_cause(content, code, words):
    with pytest.raises(InputError) as refusal:
        read(content).records.numbers("y")
    assert refusal.value.code == code and words in refusal.value.message


def sheet_with_a_far_cell():
    source, buffer = zipfile.ZipFile(io.BytesIO(workbook(one=[[1, 2], [3, 4]]))), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="B2"', b'r="ZZ1000000"'))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "limit", "code"),
    [
        (gzip.compress(b"a,b\n" * 3_000_000), {"max_bytes": 10**6}, "too_many_bytes"),
        (CLEAN, {"max_rows": 2}, "too_many_rows"),
        (CLEAN, {"max_columns": 3}, "too_many_columns"),
        (json.dumps([{str(n): 1} for n in range(50)]), {"max_cells": 1000}, "too_many_cells"),
        ("[" * 100_000, {}, "too_many_nesting"),
        ("# DATA TYPE: soc\n999999999999: 1,2\n", {}, "too_many_rows"),
        (sheet_with_a_far_cell(), {"max_cells": 10**5}, "too_many_cells"),
    ],
    ids=["gzip", "rows", "columns", "cells", "nesting", "voters", "sheet"],
)
def test_limits_hold_after_unpacking_too(content, limit, code):
    with pytest.raises(InputError, match="RANKMERIT_MAX_") as refusal:
        read(content, limits=Limits(**limit))
    assert refusal.value.code == code


def test_a_tricot_sheet_is_unfolded():
    records = read(
        "farm,variety_a,variety_b,variety_c,yield_best,yield_worst,taste_pos,taste_neg\n"
        "f1,Oak,Elm,Ash,B,A,c,Not observed\nf2,Ash,Oak,Fir,Fir,B,A,A\n"
    ).records
    assert records.cells.select("event", "farm", "variety", "yield", "taste").rows() == [
        ("2", "f1", "Oak", "3", "2"), ("2", "f1", "Elm", "1", "2"), ("2", "f1", "Ash", "2", "1"),
        ("3", "f2", "Ash", "2", None), ("3", "f2", "Oak", "3", None), ("3", "f2", "Fir", "1", None),
    ]  # fmt: skip


def test_ordered_and_ranked_columns_and_preflib_give_the_same_rows():
    expected = {("Oak", "1"), ("Elm", "2"), ("Ash", "3"), ("Ash", "1"), ("Oak", "2")}
    names = "".join(f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate(["Oak", "Elm", "Ash"], 1))
    for dataset in (
        read("judge,1st,2nd,3rd\n1,Oak,Elm,Ash\n2,Ash,Oak,\n"),
        read("Oak,Elm,Ash\n1,2,3\n2,,1\n", layout={"kind": "ranked", "columns": ["Oak", "Elm", "Ash"]}),
        read(names + "1: 1,2,3\n1: 3,1\n", "trees.soi"),
    ):
        assert set(dataset.records.cells.select("item", "place").rows()) == expected
        assert dataset.records.written("event").n_unique() == 2


def test_preflib_counts_voters_and_keeps_ties():
    cells = read("# DATA TYPE: toc\n2: 3,{1,2},4\n").records.cells
    assert cells["place"].to_list() == ["1", "2", "2", "4"] * 2 and cells["event"].to_list() == ["1"] * 4 + ["2"] * 4


def test_parents_may_be_columns_of_the_records_with_a_dams_sire():
    dataset = read("horse,sire,dam,dam's sire,y\nA,S,D,G,1\nA,S,,G,2\nB,G,,G,3\n")
    assert set(dataset.pedigree.parentage().filter(sire="G").rows()) == {
        ("D", "G", None, 0.0), ("dam of B", "G", None, 0.0), ("B", "G", "dam of B", 0.25),
    }  # fmt: skip
    named = read("kid,pa,y\nA,S,1\n", pedigree="id,sire,dam\nS,T,0\n", parents={"id": "kid", "sire": "pa"})
    assert named.pedigree.ids.to_list() == ["T", "S", "A"]
    assert codes(read("horse,sire,dam,y\nA,S,D,1\nA,T,D,2\n")) == ["no_pedigree"]


def test_a_pedigree_from_pandas_keeps_its_links():
    pedigree = read(CLEAN, pedigree="id,sire,dam\n1,,\n2,1.0,\n3,1.0,2.0\n").pedigree
    assert pedigree.ids.to_list() == ["1", "2", "3"]


def test_damaged_and_look_alike_ids_are_reported():
    with pytest.raises(InputError, match=r"row 2, column 'sire': '1.23457E\+14' is an id that a spreadsheet"):
        read(CLEAN, pedigree="id,sire,dam\n1,1.23457E+14,0\n")
    assert "rounded_id" in codes(read(workbook(one=[["cow", "y"], [12345678901234567, 1]])))
    assert "similar_ids" in codes(read("cow,y\n007,1\n", pedigree="id,sire,dam\n7,0,0\n"))
    assert "similar_ids" in codes(read(CLEAN, pedigree="id,sire,dam\nBig Ben,0,0\nx,big  ben,0\n"))
    assert read("cow,y\n12345678901234567,1\n").records.written("cow")[0] == "12345678901234567"


NAMES = st.from_regex(r"[A-Zé\"][a-z0-9ß ,;|\"']{0,8}[a-z]x", fullmatch=True)


@given(
    st.lists(st.tuples(NAMES, st.integers(10, 99), st.integers(0, 10**7)), min_size=1, max_size=20),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    st.booleans(),
)
def test_whatever_a_csv_writer_writes_is_read_back(rows, separator, line_end, encoding, quoting, decimal_comma):
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    marks = str.maketrans(",.", ".,") if decimal_comma else {}
    writer.writerows([("name", "herd", "y"), *((n, f"0{h}", f"{y / 100:,.2f}".translate(marks)) for n, h, y in rows)])
    records = read(text.getvalue().encode(encoding)).records
    assert records.cells.select("name", "herd").rows() == [(name, f"0{herd}") for name, herd, _ in rows]
    assert records.numbers("y") == pytest.approx([y / 100 for _, _, y in rows])


@given(st.binary(max_size=60) | st.text(alphabet='ab01,;\t "\n\r#{}[]:.-^$*', max_size=60))
def test_any_bytes_give_a_table_or_a_message(content):
    try:
        dataset = read(content)
    except InputError as error:
        assert "records.csv" in error.message
    else:
        assert Dataset.from_bytes(dataset.to_bytes()).records.cells.equals(dataset.records.cells)
        assert len(dataset.records.describe()) == dataset.records.cells.width
