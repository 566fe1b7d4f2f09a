import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from sampler import InputError
from sampler.data.dataset import Dataset, array_to_pedigree, pedigree_to_array
from sampler.data.pedigree import inverse_root, parent_average
from tests.oracles import pedigree_rows, tabular_relationship


def read(rows):
    return Dataset.read([{"y": 1}], rows).pedigree


@st.composite
def parents(draw):
    """Any mating is allowed, selfing too."""
    pairs = [draw(st.tuples(*[st.integers(-1, child - 1)] * 2)) for child in range(draw(st.integers(1, 25)))]
    return [list(side) for side in zip(*pairs, strict=True)]


INHERITANCE = st.just((2, 0.0)) | st.tuples(st.sampled_from([4, 6, 12]), st.floats(0, 1 / 3))


@given(parents(), INHERITANCE, st.randoms())
def test_inverse_and_inbreeding_match_the_tabular_method_in_any_row_order(parents, inheritance, random):
    rows = pedigree_rows(*parents)
    in_order = read(rows).at_ploidy(*inheritance)
    random.shuffle(rows)
    pedigree = read(rows).at_ploidy(*inheritance)
    assert pedigree.parentage().equals(in_order.parentage())

    numbers = [int(name[1:]) for name in pedigree.ids]
    dense = tabular_relationship(*parents, *inheritance)[np.ix_(numbers, numbers)]
    root = inverse_root(parent_average(pedigree.sires, pedigree.dams, len(pedigree)), pedigree.mendelian_variances())
    assert pedigree.diagonal == pytest.approx(dense.diagonal())
    assert (root.T @ root).toarray() @ dense == pytest.approx(np.eye(len(dense)), abs=1e-7)


@given(parents(), INHERITANCE, st.integers(1, 25))
def test_a_pedigree_keeps_its_ploidy_when_it_is_extended_cut_or_stored(parents, inheritance, n_first):
    rows = pl.DataFrame(pedigree_rows(*parents), dict.fromkeys(("id", "sire", "dam"), pl.String))
    whole, first = (read(part).at_ploidy(*inheritance) for part in (rows, rows[:n_first]))
    extended = array_to_pedigree(pedigree_to_array(first)).extended(rows[n_first:]).without([])
    assert_frame_equal(extended.parentage(), whole.parentage())
    assert first.extended(rows[n_first:]).diagonal.sum() == pytest.approx(whole.diagonal.sum())
    assert extended.mendelian_variances() == pytest.approx(whole.mendelian_variances())


def test_unlisted_parents_become_founders_and_ids_stay_text():
    pedigree = read([{"id": "007", "sire": "7", "dam": "0"}, {"id": "7.0", "sire": "007", "dam": "NA"}])
    assert pedigree.parentage().drop("inbreeding").rows() == [
        ("7", None, None),
        ("007", "7", None),
        ("7.0", "007", None),
    ]
    assert pedigree.report().n_founders == 1


@pytest.mark.parametrize(
    "headers",
    [
        ("id", "sire", "dam"),
        ("Animal", "Father", "Mother"),
        ("genotype", "Parent 1", "parent_2"),
        ("ring", "SIRE", "dam"),
    ],
)
def test_columns_are_found_by_header_not_by_position(headers):
    child, sire, dam = headers
    assert read([{dam: "d", child: "c", sire: "s"}]).parentage().row(-1) == ("c", "s", "d", 0.0)


def test_repeated_rows_merge():
    assert len(read([{"id": "c", "sire": "s", "dam": "0"}, {"id": "c", "sire": "s", "dam": None}])) == 2


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ([("x", "a", ""), ("a", "b", ""), ("b", "", "c"), ("c", "a", "")], "pedigree_loop",
         "'a' (row 2) → 'b' (row 3) → 'c' (row 4) → 'a'"),
        ([("a", "", ""), ("b", "b", "a")], "own_parent", "'b' (row 2)"),
        ([("a", "s", "d"), ("a", "t", "d")], "conflicting_parents",
         "'s' in pedigree, row 1, but 't' in pedigree, row 2"),
        ([("", "s", "d")], "missing_id", "row 1"),
    ],
)  # fmt: skip
def test_an_impossible_pedigree_is_refused_with_ids_and_rows(rows, code, words):
    with pytest.raises(InputError) as refusal:
        read([dict(zip(("id", "sire", "dam"), row, strict=True)) for row in rows])
    assert refusal.value.code == code and words in refusal.value.message


def test_five_thousand_generations_overflow_no_stack():
    brothers_and_sisters = np.arange(10_000) // 2 * 2 - 2
    pedigree = read(pedigree_rows(np.maximum(brothers_and_sisters, -1), np.maximum(brothers_and_sisters + 1, -1))[::-1])
    assert pedigree.inbreeding[[4, 6, 8, -1]] == pytest.approx([0.25, 0.375, 0.5, 1.0], abs=1e-5)
