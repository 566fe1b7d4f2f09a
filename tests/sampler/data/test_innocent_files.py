"""Inputs that lie close to a rule for odd files, and that release 0.1.0 read rightly. They must read as they did."""

import numpy as np
import pytest

from sampler.data.dataset import Dataset
from sampler.data.reading import File
from sampler.fitting.prepare import admit
from sampler.model.spec.sampling import Sampling
from tests.sampler.data.test_matrices import WORDS, A, assert_matrix, lines, pairs
from tests.sampler.data.test_matrices import read as read_matrix
from tests.sampler.data.test_reading import codes, read
from tests.sampler.data.test_workbooks import xlsx


@pytest.mark.parametrize(
    "rows",
    [
        [("male", "female", "winner"), ("a", "b", "male"), ("male", "female", "draw"), ("b", "c", "female")],
        [("colour", "red", "white", "pick"), ("red", "1", "2", "white"), ("white", "NA", ".", "red")],
        [("sex", "male", "female"), ("male", "a", "b"), ("female", "male", "c")],
        [("Ash", "Bay", "Elm"), ("Bay", "Ash", "Elm"), ("Elm", "Bay", "Ash"), ("Ash", "Elm", "Bay")],
    ],
)
def test_records_may_have_the_headers_words_as_values(rows):
    dataset = read(lines(rows), header_row=1)
    assert dataset.records.cells.rows() == rows[1:] and not codes(dataset)


@pytest.mark.parametrize("last_row", [2, 6])
def test_a_tall_legend_beside_the_table_is_no_header(last_row):
    rows = [(f"cow {n}", f"{n}.5") for n in range(6)]
    cells = read(xlsx([["cow", "kg", None, "Weighed in May"], *rows], [(0, 3, last_row, 4)])).records.cells
    assert cells.select("cow", "kg").rows() == rows


@pytest.mark.parametrize("header", ["entry", "mat", "foal"])
def test_dates_under_a_word_that_may_also_head_ids(header):
    assert read(f"{header},y\n13/03/2020,1\n14/03/2020,2\n").records.written(header)[0] == "2020-03-13"


def test_a_maturity_beside_a_sire_is_no_dam():
    assert read("id,sire,mat,y\na,s,1,2.5\nb,s,2,3.5\n").pedigree is None


def parentage(text, name="pedigree.csv"):
    return set(Dataset.read([{"y": 1}], File(name, text.encode())).pedigree.parentage()["id", "sire", "dam"].rows())


@pytest.mark.parametrize("name", ["Noema", "Semana", "No Bull", "Nofar", "Sinema"])
def test_a_name_is_no_phrase_of_two_languages(name):
    assert ("a", name, "d") in parentage(f"id,sire,dam\na,{name},d\n")


def test_bulls_with_their_dams():
    assert ("a", None, "d") in parentage("bull,dam\na,d\nb,d\n")


def test_a_parent_that_each_of_its_families_lists_is_one_individual():
    found = parentage("fid,id,sire,dam\n1,s,0,0\n1,a,s,d\n1,b,s,d\n2,s,0,0\n2,c,s,e\n")
    assert found >= {("a", "s", "d"), ("c", "s", "e")}


def test_fam_within_a_files_name_is_not_its_format():
    assert ("3", "1", "2") in parentage("1 0 0 2010 1\n2 0 0 2010 2\n3 1 2 2012 1\n", "half.fam.txt")


@pytest.mark.parametrize(("comments", "more"), [(15, []), (0, ["inv"])])
def test_pairs_under_many_comments_or_beside_another_column(comments, more):
    rows = [["id1", "id2", "value", *more], *([*pair, *[1] * len(more)] for pair in pairs(A, WORDS))]
    assert_matrix(read_matrix({"a.csv": "# a comment\n" * comments + lines(rows)}), WORDS, A)


def warnings_of(trait, values):
    n = np.arange(len(values))
    dataset = Dataset.read({"event": n // 3, "who": n % 7, "y": values})
    model = {"traits": [{"name": "y", **trait}], "random": [{"name": "who", "column": "who"}]}
    return {notice.code for notice in admit(model, Sampling(seed=1), dataset).warnings}


@pytest.mark.parametrize(("best", "places"), [("lowest", [-1, 0, 1]), ("highest", [60, 10, 1])])
def test_a_centred_scale_and_a_winners_purse_are_no_codes(best, places):
    assert not warnings_of({"type": "rank", "event": "event", "best": best}, places * 20) & {"place_zero", "place_code"}


def test_trays_in_which_nothing_germinated_draw_only_a_warning():
    assert "zero_for_missing" in warnings_of({"type": "gaussian"}, [0, *range(85, 100)] * 4)
