"""A table that comes packed, in parts, or as exports joined end to end."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler import InputError
from sampler.base.limits import Limits
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.data.reading import File
from tests.sampler.data.test_reading import codes, read, workbook

HEADER = ["day", "race", "horse", "place"]
DAYS = [
    [[f"2024-05-{day}", "1", horse, str(place)] for place, horse in enumerate(horses, 1)]
    for day, horses in (("04", ["Ash", "Bay", "Cob"]), ("11", ["Cob", "Elm", "Ash"]), ("18", ["Fir", "Bay", "Elm"]))
]
ROWS = [tuple(row) for day in DAYS for row in day]


def text(rows, header=HEADER, order=range(4), separator=","):
    return "".join(separator.join(row[n] for n in order) + "\n" for row in [header, *rows] if row)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(members, mode="w"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def files(members):
    return [File(name, content.encode() if isinstance(content, str) else content) for name, content in members.items()]


def several(members, **options):
    return Dataset.read(files(members), reading=Reading(records=options))


def rows_of(dataset):
    return list(zip(*(dataset.records.written(name) for name in HEADER), strict=True))


WHOLE = text(ROWS).encode()
EACH = {f"week{n}.csv": text(day).encode() for n, day in enumerate(DAYS)}
JUNK = {"__MACOSX/._week0.csv": b"\0\5\x16\7", ".DS_Store": b"\0\0", "old/": b"", "Thumbs.db": b"\0", "~$a.xlsx": b"\0"}
PACKED = {
    "bzip2": bz2.compress(WHOLE),
    "xz": lzma.compress(WHOLE),
    "gzip twice": gzip.compress(gzip.compress(WHOLE)),
    "zip from a Mac": zipped({"races.csv": WHOLE} | JUNK),
    "zip with notes": zipped(EACH | {"README.txt": b"Races of May", "course.png": b"\x89PNG\0"}),
    "zip with a day off": zipped(EACH | {"week3.csv": text([]), "week4.csv": b""}),
    "zip with a copy": zipped(EACH | {"week1 (1).csv": EACH["week1.csv"]}),
    "zip with the pedigree": zipped(EACH | {"pedigree.csv": b"horse,sire,dam\nAsh,Oak,Ivy\n"}),
    "zip of all sorts": zipped(
        {
            "a.csv.xz": lzma.compress(text(DAYS[0], order=[3, 2, 0, 1], separator=";").encode()),
            "b.xlsx": workbook(races=[["Day", "Race", "HORSE", "Place"], *DAYS[1]]),
            "c.zip": zipped({"c.txt": text(DAYS[2], separator="\t").encode("utf-16")}),
        }
    ),
    "split": zipped({"xaa": text(DAYS[0]), "xab": text(DAYS[1] + DAYS[2], header=None)}),
    "tar": tarred({f"./{name}": content for name, content in EACH.items()} | {"./._week0.csv": b"\0\5"}),
    "tar.gz": tarred(EACH, "w:gz"),
    "tar.xz": tarred(EACH, "w:xz"),
    "gzipped workbook": gzip.compress(workbook(races=[HEADER, *ROWS])),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_packed_table_reads_as_the_clean_one(form):
    assert rows_of(read(PACKED[form], "sent")) == ROWS


def test_what_only_the_files_names_say_becomes_columns_and_later_files_follow():
    days = {f"Ascot {day[0][0]}.csv": text(day, order=[1, 2, 3]) for day in DAYS}
    *earlier, later = files(days)
    first = Dataset.read(earlier)
    assert "'file'" in first.warnings[0].message and first.how_read["records"].files == list(days)[:2]
    records = Dataset.from_bytes(first.extended(later).to_bytes()).records
    assert records.cells.select("date", "race", "horse", "place").rows() == ROWS
    assert records.written("file").unique().sort().to_list() == [name[:-4] for name in days]
    resent = first.extended(File("again.csv", text(DAYS[0], order=[1, 2, 3]).encode()))
    assert len(resent.records) == 9 and "rows_sent_twice" in codes(resent)
    assert len(first.extended(earlier[0]).records) == 6


def test_files_of_one_name_are_told_apart_by_their_archives_and_sheets_by_their_names():
    dataset = several({f"{site}.zip": zipped({"a.csv": text(day)}) for site, day in zip("NS", DAYS, strict=False)})
    assert dataset.records.written("file").to_list() == ["N/a"] * 3 + ["S/a"] * 3
    dataset = read(workbook(**{f"week {n}": [HEADER, *day] for n, day in enumerate(DAYS)}), sheet="*")
    assert rows_of(dataset) == ROWS and dataset.records.written("sheet")[-1] == "week 2"


def test_each_file_keeps_its_columns_its_decimal_mark_and_its_name_in_messages():
    dataset = several(
        {"a.csv": "cow,kg\nA,1.5\n", "b.csv": "kg;fat;cow\n2,5;x;B\n", "c.csv": "cow;kg\nC;3,250\nD;1,500\n"}
    )
    assert list(dataset.records.numbers("kg")) == [1.5, 2.5, 3.25, 1.5] and "columns_differ" in codes(dataset)
    with pytest.raises(InputError, match=r"b\.csv, row 2, column 'fat'"):
        dataset.records.numbers("fat")


def test_the_files_are_judged_together():
    records = several(
        {
            "a.csv": "day,sire,kg,time\n01/05/2024,12.0,900,1.09.45\n01/05/2024,13.0,905,1.10.05\n",
            "b.csv": "day,sire,kg,time\n13/05/2024,12,400,1.11.80\n13/05/2024,14,1300,1.13.20\n",
            "c.csv": "day,sire,kg,time\n" + "".join(f"02/05/2024,9,{kg},1.09.00\n" for kg in (900, 901, 902, 999)),
        }
    ).records
    assert records.cells.select("day", "sire").row(0) == ("2024-05-01", "12")
    assert records.numbers("kg")[-1] == 999 and records.numbers("time")[0] == pytest.approx(69.45)


def test_rankings_of_two_files_are_different_events():
    for members in (
        {"a.csv": "1st,2nd\nOak,Elm\n", "b.csv": "1st,2nd\nOak,Elm\n"},
        {"a.soc": "1: 1,2\n", "b.soc": "1: 2,1\n"},
    ):
        assert several(members).records.written("event").n_unique() == 2


def test_stacked_traits_that_differ_between_files_are_told_of():
    members = {f"{trait}.csv": f"cow,trait,value\nA,{trait},1\nB,{trait},2\n" for trait in ("fat", "milk")}
    dataset = several(members, layout={"kind": "long", "trait": "trait", "value": "value", "by": ["cow"]})
    assert dataset.records.written("milk").to_list() == [None, None, "1", "2"] and "columns_differ" in codes(dataset)


def test_files_that_overlap_are_told_of_and_other_tables_are_refused():
    assert "rows_sent_twice" in codes(several({"may.csv": text(DAYS[0]), "all.csv": text(ROWS)}))
    with pytest.raises(InputError, match=r"parents\.csv has the columns") as refusal:
        several({"a.csv": text(ROWS), "parents.csv": "horse,sire,dam\nAsh,Oak,Ivy\n"})
    assert refusal.value.code == "different_tables"


def test_a_pedigree_may_come_in_parts_or_in_the_same_zip():
    parts = {"ped_old.csv": "id,sire,dam\nOak,0,0\n", "ped_new.csv": "dam;id;sire\nIvy;Ash;Oak\n"}
    study = File("study.zip", zipped({"results.csv": WHOLE} | parts))
    for dataset in (Dataset.read(File("r.csv", WHOLE), files(parts)), Dataset.read(study, study)):
        assert dataset.pedigree.parentage().filter(id="Ash").rows() == [("Ash", "Oak", "Ivy", 0.0)]
        assert rows_of(dataset) == ROWS


@settings(max_examples=40)
@given(
    st.lists(st.permutations(range(4)), min_size=3, max_size=3),
    st.sampled_from(["", "Results of the day\n", "Ascot,,,\nPrinted on,a Monday,,\n\n", "# exported\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([str, str.upper, '"{}"'.format]),
)
def test_joined_exports_read_as_one(orders, title, encoding, separator, spelt):
    headers = [HEADER, [spelt(name) for name in HEADER], HEADER]
    exports = [title.replace(",", separator) + text(*own, separator) for own in zip(DAYS, headers, orders, strict=True)]
    dataset = read(b"".join(export.encode(encoding) for export in exports))
    assert rows_of(dataset) == ROWS and dataset.records.cells.width == 4


def test_joined_exports_keep_what_their_titles_say_and_their_own_columns():
    blocks = [[[f"Races of {day[0][0]}"], HEADER[1:], *(row[1:] for row in day)] for day in DAYS]
    blocks[2] = [
        blocks[2][0],
        *([*row, extra] for row, extra in zip(blocks[2][1:], ["kg", "55", "56", "57"], strict=True)),
    ]
    rows = [row for block in blocks for row in block]
    for content in ("".join(",".join(row) + "\n" for row in rows), workbook(races=rows)):
        dataset = read(content)
        assert dataset.records.cells.select("date", "race", "horse", "place").rows() == ROWS
        assert dataset.records.written("kg").to_list() == [None] * 6 + ["55", "56", "57"]
        assert {"columns_differ", "parts_joined"} <= set(codes(dataset))


def test_a_seam_may_lack_its_line_end_and_a_short_last_record_is_no_title():
    for mark in ("\ufeff", ""):
        assert rows_of(read(mark.join(text(day).rstrip() for day in DAYS))) == ROWS
    assert rows_of(read("".join("sep=;\n" + text(day, separator=";") for day in DAYS))) == ROWS
    records = read("cow,kg\nA,1\nB,\nkg,cow\n3,C\n").records
    assert records.cells.rows() == [("A", "1"), ("B", None), ("C", "3")]


@pytest.mark.parametrize("separators", [",,;", ";,,"])
def test_joined_exports_with_different_separators_are_refused(separators):
    with pytest.raises(InputError, match="as separate files"):
        read("".join(text(day, separator=one) for day, one in zip(DAYS, separators, strict=True)))


LARGE = b"a,b\n" + b"1,2\n" * 100_000


@pytest.mark.parametrize(
    ("content", "limit", "code"),
    [
        (bz2.compress(LARGE), {"max_bytes": 10**5}, "too_many_bytes"),
        (lzma.compress(LARGE), {"max_bytes": 10**5}, "too_many_bytes"),
        (tarred({"a.csv": LARGE}, "w:gz"), {"max_bytes": 10**5}, "too_many_bytes"),
        (zipped({"a.csv": LARGE, "b.csv": LARGE}), {"max_bytes": 5 * 10**5}, "too_many_bytes"),
        (
            zipped({f"{n}.tar": tarred({}) + b"\0" * 10**5 for n in range(9)}),
            {"max_bytes": 5 * 10**5},
            "too_many_bytes",
        ),
        (zipped(EACH), {"max_files": 2}, "too_many_files"),
        (zipped({f"{n}.zip": zipped({}) for n in range(9)}), {"max_files": 5}, "too_many_files"),
        (zipped(EACH), {"max_rows": 8}, "too_many_rows"),
        (zipped(EACH), {"max_cells": 30}, "too_many_cells"),
        (b"".join(EACH.values()).replace(b",", b" "), {"max_rows": 8}, "too_many_rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_limits_hold_for_all_parts_together(content, limit, code):
    with pytest.raises(InputError, match="RANKMERIT_MAX_") as refusal:
        read(content, limits=Limits(**limit))
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (bz2.compress(WHOLE)[:-9], "damaged bzip2"),
        (zipped(EACH)[:-30], "damaged zip"),
        (tarred({"a.csv": LARGE})[:2000], "damaged tar"),
        (zipped(JUNK), "holds no table"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "7-Zip"),
        (b"<html><table><tr><td>1</td></tr></table></html>", "web page"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(WHOLE))))), "too many times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_unpacked_is_named(content, words):
    with pytest.raises(InputError, match=words):
        read(content)
