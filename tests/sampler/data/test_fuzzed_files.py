"""Whatever is sent, the only outcomes are a dataset and an `InputError`. FUZZ_ROUNDS=50 tries 50 times as much."""

import datetime
import gzip
import json
import os
import time
from contextlib import suppress
from dataclasses import astuple
from random import Random
from typing import get_args

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler import InputError
from sampler.base.limits import Limits
from sampler.data.dataset import Dataset
from sampler.data.options import GenotypeFormat, Reading
from sampler.data.times import read_times
from sampler.model.design import build_design
from sampler.model.spec.any_model import parse_model
from tests import genotype_files
from tests.sampler.data import test_containers, test_matrices
from tests.sampler.data.mutations import CELLS, mutated
from tests.sampler.data.test_containers import files
from tests.sampler.data.test_workbooks import MAY, Error, ods, xls, xlsx

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1))
LIMITS = Limits(max_rows=5000, max_cells=100_000, max_bytes=10**6, max_calls=10**6)
RACES = """day,race,horse,sire,dam,place,time,kg
13/05/2024,1,Ash,Oak,Ivy,1st,1:09.80,"1,204.5"
13/05/2024,1,Élan,Oak,0,2 DH,1'10"2,55.5
13/05/2024,1,007,Elm,Ivy,2 DH,1.10.2,NA
14/05/2024,2,Ash,Oak,Ivy,PU,,54
"""
SHEET = [
    ["Races"],
    ["day", "horse", "kg"],
    [MAY, "Ash", 55.5],
    [None, "Bay", Error("#DIV/0!")],
    [MAY, 7, datetime.time(0, 1)],
]
MERGED = [(0, 0, 0, 2), (2, 0, 3, 0)]
RECORDS = {
    "csv": {"a.csv": RACES},
    "semicolons": {
        "a.csv": ("sep=;\nMay\n" + RACES.replace(",", ";").replace(".", ",") + "Total;;\n").encode("cp1252")
    },
    "spaces": {"a.dat": "1 10 2.5 0\n2 10 3.5 -999\n3 11 4.5 1\n"},
    "joined": {"a.csv.gz": gzip.compress(f"Week 1\n{RACES}Week 2\n{RACES}".encode())},
    "utf-16": {"a.txt": RACES.replace(",", "\t").encode("utf-16")},
    "shift-jis": {"a.csv": "馬,着順,タイム\nあさひ,1着,1分09秒8\nさくら,2着,1分10秒1\n".encode("cp932")},
    "json": {"a.json": json.dumps({"data": [{"id": "a", "y": 1.5, "ok": True}, {"id": 2, "y": None}]}, indent=1)},
    "columns": {"a.json": json.dumps({"id": ["a", "b"], "y": [1, 2]}, indent=1)},
    "jsonl": {"a.jsonl": '{"id": "a", "y": 1 }\n{"id": "b", "y": 2 }\n'},
    "preflib": {
        "a.toi": "# DATA TYPE: toi\n# ALTERNATIVE NAME 1: Ash\n# ALTERNATIVE NAME 2: Bay\n2 : 1,{2,3}\n1 : 3,1\n"
    },
    "orders": {"a.csv": "judge,first,second,third\n1,Ash,Bay,Elm\n2,Elm,Ash,\n"},
    "tricot": {"a.csv": "variety_a,variety_b,variety_c,yield_best,yield_worst\nAsh,Bay,Elm,A,C\nOak,Ash,Bay,B,Oak\n"},
    "days": test_containers.EACH,
    **{name: {"a": test_containers.PACKED[name]} for name in ("bzip2", "xz", "zip of all sorts", "split", "tar")},
    **{save.__name__: {"a": save(SHEET, MERGED)} for save in (xlsx, xls, ods)},
}
PEDIGREES = {
    "headed": {
        "p.csv": "id,sire,dam,sex,born\nOak,0,0,M,2010\nIvy,,,F,2011\nAsh,Oak,Ivy,M,2015\nBay,Ash,unknown,F,2019\n"
    },
    "dam's sire": {"p.csv": "horse;sire;damsire\nAsh;Oak;Elm\nBay;Ash;Oak\nFir;Oak, Elm;\n"},
    "foreign": {"p.csv": "Nr,Name,Vater,Vater Nr,Mutter\n1,Oak,,,\n2,Ivy,,,\n3,Ash,Oak,1,Ivy\n"},
    "unknown headers": {"p.csv": "aa,bb,cc\nOak,,\nIvy,,\nMay,,\nAsh,Oak,Ivy\nBay,Oak,May\n"},
    "blupf90": {"p.dat": "1 0 0\n2 0 0\n3 1 2\n4 1 -5\n5 3 4\n"},
    "fam": {"p.fam": "f1 1 0 0 1 -9\nf1 2 0 0 2 -9\nf1 3 1 2 1 -9\nf2 1 0 0 1 -9\nf2 4 1 0 2 -9\n"},
    "breedbase": {
        "p.txt": "progeny name\tfemale parent accession\tmale parent accession\ttype\nA\tI\tO\topen\nB\tI\tO\topen\n"
    },
}
MATRICES = test_matrices.FORMS | {"pairs": {"a.csv": "id1,id2,value\na,a,1\nb,b,1.1\na,b,0.5\nc,c,1\n"}}
CALLS = genotype_files.simulated(5, 12)
GENOTYPES = {name: dict(map(astuple, write(CALLS))) for name, write in genotype_files.FORMATS.items()}
VALID = {"records": RECORDS, "pedigree": PEDIGREES, "relationship": MATRICES, "genotypes": GENOTYPES}
SEEDS = {f"{role}: {name}": (role, files(members)) for role in VALID for name, members in VALID[role].items()}
TABLE_OPTIONS = [
    *({"header_row": row} for row in (0, 1, 2, 50)),
    *({"separator": mark} for mark in (",", ";", "whitespace")),
    *({"encoding": name} for name in ("utf-16", "cp1250", "utf-7")),
    *({"columns": names} for names in ([], ["a"], ["id", "sire", "dam"], ["id1", "id2", "value"])),
    *({"decimal": ","}, {"dates": "mdy"}, {"times": "hours"}, {"missing": ["0", ""]}),
    *({"fill_down": ["day"]}, {"sheet": "*"}),
    {"layout": {"kind": "long", "trait": "horse", "value": "place"}},
    {"layout": {"kind": "ranked", "columns": ["race", "place"]}},
]
OPTIONS = {
    "records": TABLE_OPTIONS,
    "pedigree": TABLE_OPTIONS,
    "relationship": [*TABLE_OPTIONS, *[{"inverse": True}] * 4],
    "genotypes": [
        *({"format": name} for name in get_args(GenotypeFormat)),
        *({"orientation": f"markers_in_{way}"} for way in ("rows", "columns")),
        *({"coding": name} for name in ("doses", "centred", "letters")),
        *({"ploidy": 1}, {"ploidy": 4}, {"field": "DS"}, {"field": "GT"}, {"alleles": "ab"}, {"missing": ["1", ""]}),
    ],
}


def read_or_refuse(role, sent, options, limits=LIMITS):
    """With all that the service does to a new dataset. None if it is refused."""
    tables = {"records": [{"id": name} for name in CALLS.ids], role: sent}
    try:
        dataset = Dataset.read(**tables, reading=Reading(**{role: options}), limits=limits)
    except InputError as error:
        assert error.message
        return None
    stored = Dataset.from_bytes(dataset.to_bytes())
    assert len(stored.records) and stored.records.cells.equals(dataset.records.cells)
    assert len(dataset.records.describe()) == dataset.records.cells.width
    assert all(notice.model_dump_json() for notice in dataset.warnings)
    return dataset


def harmed(name, seed):
    (role, valid), random = SEEDS[name], Random(f"{name} {seed}")
    return role, mutated(valid, random), random.choice(OPTIONS[role]) if random.random() < 0.25 else {}


@pytest.mark.parametrize("name", SEEDS)
def test_a_harmed_file(name):
    assert read_or_refuse(*SEEDS[name], {})
    for seed in range(4 * ROUNDS):
        read_or_refuse(*harmed(name, seed))


PIECES = [
    *"0159:.,/-'\" =hms#",
    "00",
    "12",
    "59",
    "2024",
    "May",
    "nd",
    "DH",
    "分",
    "秒",
    "着",
    "十",
    "II",
    "⅕",
    "٣",
    "９",
]
cells = st.sampled_from(CELLS) | st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=3)
RANKS = parse_model(
    {"traits": [{"name": "x", "type": "rank", "event": "race"}], "random": [{"name": "h", "column": "h"}]}
)


@settings(max_examples=40 * ROUNDS)
@given(
    st.lists(cells, min_size=1, max_size=4),
    st.booleans(),
    st.sampled_from([{}, {"times": "minutes"}, {"dates": "dmy"}]),
)
def test_any_cells_as_numbers_times_dates_and_places(some, is_among_places, options):
    column = [*some, *["1", "2"] * is_among_places]
    table = pl.DataFrame([{"race": race, "h": n, "x": cell} for race in "ab" for n, cell in enumerate(column)])
    if dataset := read_or_refuse("records", table, options):
        records = dataset.records
        with suppress(InputError):
            assert len(records.numbers("x")) == len(records)
        with suppress(InputError):
            assert len(read_times(records, "x", records.rows > 0, "")[0]) == len(records)
        with suppress(InputError):
            assert build_design(RANKS, dataset).responses[0].observed.any()


@settings(max_examples=40 * ROUNDS)
@given(
    st.sampled_from(list(OPTIONS)),
    st.sampled_from(",;\t "),
    st.integers(1, 6),
    st.lists(st.sampled_from(CELLS), max_size=24),
)
def test_any_grid_of_cells_in_any_role(role, separator, width, some):
    lines = [separator.join(some[start : start + width]) for start in range(0, len(some), width)]
    read_or_refuse(role, files({"a.txt": "\n".join(lines)}), {})


@pytest.mark.parametrize(
    ("role", "members", "options", "code"),
    [
        ("records", {"a.csv": "a,b\n+2AA-,1\n"}, {"encoding": "utf-7"}, "wrong_encoding"),
        ("relationship", {"a.grm.bin": np.full(4, 1e308).tobytes(), "a.grm.id": "f a\nf b\n"}, {}, "missing_value"),
        ("relationship", {"a.csv": "id1,id2,value\na,a,1e-320\nb,b,1e-320\na,b,1e49\n"}, {}, "matrix_diagonal"),
    ],
)
def test_what_once_crashed_is_refused(role, members, options, code):
    with pytest.raises(InputError) as refusal:
        Dataset.read(**{"records": [{"id": "a"}], role: files(members)}, reading=Reading(**{role: options}))
    assert refusal.value.code == code


@pytest.mark.parametrize("cell", ["٠١.٠٢.٠٣", "٣:05"])
def test_a_time_in_other_digits_is_no_number(cell):
    with pytest.raises(InputError, match="not a number"):
        Dataset.read([{"time": cell}]).records.numbers("time")


@pytest.mark.parametrize(
    "members",
    [{"a.csv": "\ufeff" * 100_000 + "x,y\nb,1\n"}, {"a.soc": "1: " + ",".join(map(str, range(50_000)))}],
    ids=["byte-order marks", "one order"],
)
def test_a_long_line_takes_no_quadratic_time(members):
    started = time.process_time()
    assert read_or_refuse("records", files(members), {}, Limits())
    assert time.process_time() - started < 3
