"""A dataset with later tables added."""

import numpy as np
import polars as pl
import pytest

from sampler.base.errors import InputError
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.data.reading import File

RECORDS = File("2023.csv", b"cow,milk\n007,1.5\nb,2.25\n")


def extended(first, **tables):
    """As the service does it: from the store, and into the store."""
    stored = Dataset.from_bytes(first.to_bytes())
    later = Dataset.from_bytes(stored.extended(**tables).to_bytes())
    return later, {notice.code: notice.message for notice in later.warnings}


def test_rows_are_not_doubled_and_each_file_keeps_its_decimal_mark_and_its_name():
    second, warnings = extended(Dataset.read(RECORDS), records=File("2024.csv", b"Cow;Milk\nb;2,250\nc;3,5\n"))
    assert second.records.numbers("milk").tolist() == [1.5, 2.25, 3.5] and second.records.describe()[1].type == "number"
    assert list(warnings) == ["rows_sent_twice"] and "1 row of 2024.csv" in warnings["rows_sent_twice"]
    third, warnings = extended(second, records=File("2025.csv", b"cow,milk,herd\nd,4,x\ne,lost,x\n"))
    assert (
        third.records.labels("cow").to_list() == ["007", "b", "c", "d", "e"] and "'herd'" in warnings["columns_differ"]
    )
    with pytest.raises(InputError, match=r"2025\.csv, row 3"):
        third.records.numbers("milk")


def test_the_rankings_of_two_files_stay_apart():
    first = Dataset.read(File("a.csv", b"1st,2nd,3rd\nx,y,z\ny,x,z\n"))
    both, _ = extended(first, records=File("b.csv", b"1st,2nd,3rd\nx,z,y\ny,x,z\n"))
    orders = both.records.cells.group_by("event", maintain_order=True).agg(pl.col("item").sort_by("place").str.join())
    assert orders["item"].to_list() == ["xyz", "yxz", "xzy"]


def test_a_later_parent_corrects_an_earlier_one_and_an_unknown_one_erases_nothing():
    first = Dataset.read(RECORDS, File("p.csv", b"id,sire,dam\n007,s,d\nb,s,0\n"))
    later, warnings = extended(first, pedigree=File("q.csv", b"id,sire,dam\n007,t,0\nb,s,d\nc,b,d\n"))
    rows = {name: rest for name, *rest in later.pedigree.parentage().rows()}
    assert (rows["007"], rows["b"], rows["c"]) == (["t", "d", 0], ["s", "d", 0], ["b", "d", 0.25])
    assert set(warnings) == {"parent_corrected", "parent_added", "parent_kept"}
    with pytest.raises(InputError, match="'s'"):
        extended(first, pedigree=File("q.csv", b"id,sire,dam\ns,b,0\n"))


def test_a_matrix_takes_newcomers():
    first = Dataset.read(RECORDS, relationship=File("g.csv", b"id1,id2,value\na,a,1\nb,b,1\na,b,0.5\n"))
    later, warnings = extended(first, relationship=File("h.csv", b"id1,id2,value\nc,c,1\nc,a,0.25\nb,a,0.4\n"))
    np.testing.assert_allclose(later.matrix.values, [[1, 0.4, 0.25], [0.4, 1, 0], [0.25, 0, 1]])
    assert list(warnings) == ["relationships_replaced"]


def test_an_option_that_gave_the_earlier_values_their_meaning_is_recalled():
    first = Dataset.read(RECORDS, reading=Reading(records={"missing": ["0"]}))
    assert "'records.missing'" in extended(first, records={"cow": ["c"], "milk": [0]})[1]["reading_differs"]


@pytest.mark.parametrize(("tables", "code"), [({}, "nothing_added"), ({"records": {"y": [1]}}, "unknown_column")])
def test_an_addition_that_adds_nothing_usable_is_refused(tables, code):
    with pytest.raises(InputError) as refusal:
        extended(Dataset.read(RECORDS), **tables)
    assert refusal.value.code == code
