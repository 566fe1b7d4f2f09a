"""A relationship matrix in each form that it is kept in."""

import gzip

import numpy as np
import polars as pl
import pytest

from sampler import InputError
from sampler.base.limits import Limits
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from tests.oracles import tabular_relationship
from tests.sampler.data.test_containers import files, zipped
from tests.sampler.data.test_reading import codes, workbook

RECORDS = [{"cow": "a", "y": 1}]
A = tabular_relationship([-1, -1, 0, 0, 2, 2, 4], [-1, -1, 1, 1, 3, -1, 1])
WORDS, NUMBERS = ["Uma", "B-2", "7th", "Zoe", "Ash", "Fir", "Cob"], ["907", "12", "350", "41", "5", "66", "1003"]


def read(members, limits=None, **options):
    return Dataset.read(RECORDS, relationship=files(members), reading=Reading(relationship=options), limits=limits)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def assert_matrix(dataset, ids, values):
    order = np.argsort(ids)
    assert dataset.matrix.ids.to_list() == sorted(ids)
    np.testing.assert_allclose(dataset.matrix.values, values[np.ix_(order, order)], atol=1e-6)


def pairs(values, names=None, start=1):
    names = names or range(start, start + len(values))
    return [(names[i], names[j], values[i, j]) for i in range(len(values)) for j in range(i + 1) if values[i, j]]


SHAPES = {
    "square": lambda row, n: list(row),
    "lower": lambda row, n: list(row[: n + 1]),
    "upper": lambda row, n: list(row[n:]),
    "lower with zeros": lambda row, n: [*row[: n + 1], *[0] * (len(row) - n - 1)],
    "lower with NA": lambda row, n: [*row[: n + 1], *["NA"] * (len(row) - n - 1)],
    "upper with gaps": lambda row, n: [*[""] * n, *row[n:]],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [3, 4, 7])
@pytest.mark.parametrize("ids", [WORDS, NUMBERS], ids=["words", "numbers"])
def test_a_square_or_a_triangle_wherever_its_names_are(shape, size, ids):
    ids, values = ids[:size], A[-size:, -size:]
    bare = [SHAPES[shape](row, n) for n, row in enumerate(values)]
    named = [[name, *row] for name, row in zip(ids, bare, strict=True)]
    for members in (
        {"a.csv": lines([["", *ids], *named])},
        {"a.csv": lines([["id", *ids], *named], ";").replace(".", ",")},
        {"a.txt": lines([ids, *named], "\t")},
        {"a.csv": lines([ids, *bare])},
        {"a.csv": lines(named)},
        {"a.rel": lines(bare, "\t"), "a.rel.id": lines([["#FID", "IID"], *(["herd", name] for name in ids)], "\t")},
    ):
        assert_matrix(read(members), ids, values)


def square(values=A, down=WORDS, across=WORDS):
    return [["", *across], *([name, *row] for name, row in zip(down, values, strict=True))]


ID_FILE = lines((["herd", name] for name in WORDS), "\t")
TRIANGLE = A[np.tri(7, dtype=bool)]
GCTA = [(i + 1, j + 1, 5000, A[i, j]) for i in range(7) for j in range(i + 1)]
FORMS = {
    "R's mended names": {"a.csv": lines(square(across=["Uma", "B.2", "X7th", *WORDS[3:]]))},
    "R without column names": {"a.csv": lines(square(across=[f"V{n}" for n in range(1, 8)]))},
    "pandas without row names": {"a.csv": lines(square(down=range(7)))},
    "columns in another order": {"a.csv": lines(square(A[:, ::-1], across=WORDS[::-1]))},
    "under a title": {"a.csv": "Kinship of the herd\n\n" + lines(square())},
    "TASSEL": {"a.txt": "##Matrix_Type=Centered_IBS\n7\n" + lines(square()[1:], "\t")},
    "workbook": {"a.xlsx": workbook(matrix=square())},
    "GCTA's binary": {
        "g.grm.bin": TRIANGLE.astype("<f4").tobytes(),
        "g.grm.N.bin": np.full(28, 5000, "<f4").tobytes(),
        "g.grm.id": ID_FILE,
        "g.log": "Analysis finished",
    },
    "GCTA's text": {"g.zip": zipped({"g.grm.gz": gzip.compress(lines(GCTA, "\t").encode()), "g.grm.id": ID_FILE})},
    "GCTA's sparse": {"g.grm.sp": lines(pairs(A, start=0), "\t"), "g.grm.id": ID_FILE},
    "PLINK's binary square": {"p.rel.bin": A.tobytes(), "p.rel.id": lines([["#IID"], *zip(WORDS)])},
    "ASReml": {"a.grm": lines(pairs(A), " "), "names.txt": lines(zip(WORDS))},
    "ASReml-R": {
        "a.csv": lines([["Row", "Column", "Value"], *pairs(A)]),
        "key.csv": lines([["", "x"], *enumerate(WORDS, 1)]),
    },
    "melted in R": {
        "a.csv": lines([["", "Var1", "Var2", "Freq"], *((n, *row) for n, row in enumerate(pairs(A, WORDS)))])
    },
    "pairs in two files": {f"{n}.csv": lines([["id1", "id2", "value"], *pairs(A, WORDS)[n::2]]) for n in (0, 1)},
}


@pytest.mark.parametrize("form", FORMS)
def test_what_programs_write(form):
    assert_matrix(read(FORMS[form]), WORDS, A)


def test_a_square_in_memory_or_named_by_an_option_or_wider_than_a_table_may_be():
    frame = pl.DataFrame(A, schema=WORDS)
    assert_matrix(Dataset.read(RECORDS, relationship=frame), WORDS, A)
    assert_matrix(
        Dataset.read(RECORDS, relationship=frame.insert_column(0, pl.Series("id", WORDS)).to_dicts()), WORDS, A
    )
    assert_matrix(read({"a.txt": lines(A, " ")}, columns=WORDS), WORDS, A)
    assert_matrix(read({"a.csv": lines(square())}, Limits(max_columns=3)), WORDS, A)
    with pytest.raises(InputError, match="RANKMERIT_MAX_CELLS"):
        read({"a.csv": lines(square())}, Limits(max_cells=40))


@pytest.mark.parametrize(
    "rows", [["1,1,1", "2,1,0.5", "2,2,1"], ["a,a,1", "b,a,0.5", "b,b,1"], ["1,1,1", "2,2,1", "3,3,1"]]
)
def test_a_few_pairs_are_not_taken_for_a_square(rows):
    dataset = read({"a.csv": "\n".join(rows)})
    assert dataset.how_read["relationship"].matrix == "pairs" and (dataset.matrix.values.diagonal() == 1).all()


def changed(row, column, value):
    rows = square()
    rows[row][column] = value
    return {"a.csv": lines(rows)}


@pytest.mark.parametrize(
    ("members", "code", "words"),
    [
        ({"a.txt": lines(A)}, "matrix_ids", "does not name its individuals"),
        ({"g.grm": lines(GCTA, "\t")}, "matrix_ids", ".grm.id"),
        (
            {"g.grm.bin": TRIANGLE[:21].astype("<f4").tobytes(), "g.grm.id": ID_FILE + "herd\tIvy\n"},
            "matrix_ids",
            "lists 8",
        ),
        ({"a.rel": lines(A[1:, 1:]), "a.rel.id": ID_FILE}, "matrix_ids", "6 individuals, but a.rel.id lists 7"),
        ({"a.rel": lines(A), "a.rel.id": ID_FILE.replace("Zoe", "Uma")}, "matrix_ids", "'Uma' more than once"),
        ({"g.grm.id": ID_FILE}, "matrix_shape", "only a list of ids"),
        (changed(0, 2, "Ivy"), "matrix_ids", "'B-2' has the place of the column 'Ivy'"),
        (changed(3, 1, 0.1), "asymmetric_matrix", "the other way round"),
        (changed(3, 4, "#REF!"), "not_a_number", "row 4: '#REF!'"),
        (changed(3, 4, ""), "missing_value", "'7th' with 'Zoe'"),
        ({"a.csv": lines(square()[:-1])}, "matrix_shape", "neither a square"),
        ({"a.csv": lines(square(2 - A - np.diag(2 - A.diagonal())))}, "matrix_diagonal", "distances"),
        ({"a.csv": lines(square()), "g.csv": lines(square(2 * A))}, "asymmetric_matrix", "one matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_a_matrix_that_cannot_be_read_one_way_gets_a_message(members, code, words):
    with pytest.raises(InputError) as refusal:
        read(members)
    assert refusal.value.code == code and words in refusal.value.message


def genomic(kind, n=60, seed=0):
    """VanRaden's matrix, blended so that it has an inverse."""
    rng = np.random.default_rng(seed)
    frequencies = rng.uniform(0.1, 0.9, (2, 2000))
    halves = rng.random((n, 2, 2000)) < frequencies[(np.arange(n) < n // 4) * int(kind == "two breeds"), None]
    for child in range(2 + n // 5, n) if kind == "families" else ():
        parents = rng.choice(child, 2, replace=False)
        halves[child] = np.where(rng.random((2, 2000)) < 0.5, halves[parents, 0], halves[parents, 1])
    doses = halves.sum(axis=1) - halves.sum(axis=1).mean(axis=0)
    values = doses @ doses.T
    return 0.98 * values / values.diagonal().mean() + 0.02 * np.eye(n)


def as_pairs(values, name="k.csv"):
    names = [f"c{n:02}" for n in range(len(values))]
    return {name: lines([["id1", "id2", "value"], *pairs(values.round(9), names)])}, names


@pytest.mark.parametrize(
    "values", [A, np.kron(np.eye(4), 0.25 + 0.75 * np.eye(5)), genomic("families")], ids=["A", "half-sibs", "G"]
)
def test_an_inverse_is_asked_about_and_may_be_declared(values):
    members, names = as_pairs(np.linalg.inv(values))
    with pytest.raises(InputError, match="set `inverse` to true") as refusal:
        read(members)
    assert refusal.value.code == "inverse_matrix"
    assert_matrix(read(members, inverse=True), names, values)
    assert_matrix(read(members, inverse=False), names, np.linalg.inv(values))


@pytest.mark.parametrize("kind", ["families", "two breeds", "unrelated"])
def test_a_genomic_matrix_is_not_taken_for_an_inverse(kind):
    for values in (genomic(kind), genomic(kind, 8), genomic(kind)[5:30, 5:30]):
        assert codes(read(as_pairs(values)[0])) == []


def test_an_inverse_is_known_by_its_name_and_a_wrong_declaration_is_told():
    with pytest.raises(InputError, match="its name says so"):
        read(as_pairs(np.linalg.inv(genomic("unrelated")), "Ginv.csv")[0])
    assert "looks like the matrix itself" in read(as_pairs(A)[0], inverse=True).warnings[0].message
    with pytest.raises(InputError, match="cannot be inverted"):
        read(as_pairs(np.ones((3, 3)))[0], inverse=True)
