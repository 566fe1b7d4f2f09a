"""Names, sexes and births, from a pedigree's further columns or from the records."""

import polars as pl
import pytest

from sampler.data.dataset import Dataset
from sampler.data.particulars import particulars

RECORDS = [{"animal": "c", "y": 1}, {"animal": "d", "y": 2}]


def family(**columns):
    return pl.DataFrame({"id": list("abcd"), "sire": [None, None, "a", "a"], "dam": [None, None, "b", "b"], **columns})


def known(dataset, column=None):
    return particulars(dataset.pedigree, dataset.details, dataset.records, column).sort("id")


def codes(dataset):
    return {warning.code for warning in dataset.warnings}


def test_further_columns_are_kept_as_written_and_stored():
    pedigree = family(Naam=["Oak", "Ivy", None, "=1+1"], farm=["007", "7", "7", "7"])
    dataset = Dataset.from_bytes(Dataset.read(RECORDS, pedigree).to_bytes())
    assert dataset.details.equals(pedigree.drop("sire", "dam"))
    assert known(dataset).rows() == [
        ("a", "Oak", "male", None, 2),
        ("b", "Ivy", "female", None, 2),
        ("c", None, None, None, 0),
        ("d", "=1+1", None, None, 0),
    ]


@pytest.mark.parametrize(
    "written",
    ["M F M F", "1 2 1 2", "2 1 2 1", "H M G F", "M H M H", "H S H S", "stallion mare gelding filly", "雄 雌 雄 雌"],
)
def test_sexes_in_any_code(written):
    dataset = Dataset.read(RECORDS, family(sex=written.split()))
    assert known(dataset)["sex"].to_list() == ["male", "female"] * 2 and not dataset.warnings


@pytest.mark.parametrize("header", ["born", "Year of birth", "DOB", "Geburtsdatum", "date de naissance", "year"])
@pytest.mark.parametrize("form", ["{}", "{}-03-14", "14.03.{}", "01/02/{}", "{}0314"])
def test_births_in_any_form(header, form):
    dataset = Dataset.read(RECORDS, family(**{header: ["0", *map(form.format, (1999, 2004, 2005))]}))
    assert known(dataset)["birth_year"].to_list() == [None, 1999, 2004, 2005]


def test_other_columns_are_not_taken_for_them():
    columns = {"birth_weight": ["1950"] * 4, "farm name": ["x"] * 4, "sire name": ["y"] * 4}
    found = known(Dataset.read(RECORDS, family(**columns)))
    assert not found["birth_year"].count() and not found["name"].count()


def test_contradictions_draw_warnings():
    dataset = Dataset.read(RECORDS, family(sex=["female"] * 4, born=[2010, 2000, 2005, 2012]))
    assert codes(dataset) == {"sex_of_parent", "born_before_parent"}
    assert codes(Dataset.read(RECORDS, family(born=[91, 92, 95, 96]))) == {"no_birth_years"}


def test_plants_have_no_sex_and_a_selfed_seed_counts_once():
    pedigree = pl.DataFrame({"id": ["c", "d"], "sire": ["a", "a"], "dam": ["a", "b"]})
    found = known(Dataset.read(RECORDS, pedigree))
    assert not found["sex"].count() and found["n_progeny"].to_list() == [2, 1, 0, 0]


def test_the_records_fill_in_what_the_pedigree_lacks():
    records = [{"animal": name, "sex": "F", "born": 2020, "year": 2023, "y": 1} for name in "cde"]
    found = known(Dataset.read(records, family(sex=["M", "F", "M", None])), "animal")
    assert found["sex"].to_list() == ["male", "female", "male", "female", "female"]
    assert found["birth_year"].to_list() == [None, None, 2020, 2020, 2020]


def test_what_changes_between_records_is_not_the_individuals():
    calvings = {"cow": list("bbcc"), "sex": ["heifer", "bull"] * 2, "birth date": ["2020-03-01", "2021-03-01"] * 2}
    found = known(Dataset.read(calvings | {"name": ["Ivy", "Ivy", "Oak", None]}, family()), "cow")
    assert found["sex"].to_list() == ["male", "female", None, None] and not found["birth_year"].count()
    assert found["name"].to_list() == [None, "Ivy", "Oak", None]
    assert known(Dataset.read({"horse": ["c", "c"], "sex": ["colt", "gelding"]}), "horse")["sex"][0] == "male"


def test_later_rows_correct_and_add_but_erase_nothing():
    dataset = Dataset.read(RECORDS, family(born=[2000, 2000, 2005, 2006], farm=list("wxyz")))
    later = pl.DataFrame({"id": list("cde"), "sire": ["a"] * 3, "dam": ["b"] * 3, "Born": [2004, None, 2007]})
    extended = dataset.extended(pedigree=later)
    assert extended.details.rows()[2:] == [("c", "2004", "y"), ("d", "2006", "z"), ("e", "2007", None)]
    assert "detail_corrected" in codes(extended)
    assert dataset.extended([{"animal": "a", "y": 3}]).details.equals(dataset.details)
