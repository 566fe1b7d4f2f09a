"""What a pedigree's headers and cells mean: in any language, in PLINK's form, and where a parent is no individual."""

import numpy as np
import pytest

from sampler import InputError
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.data.reading import File

RAMS, EWES = [f"R{n}" for n in range(5)], [f"E{n}" for n in range(15)]
BASE = [(name, "", "") for name in RAMS + EWES]
LAMBS = [(f"L{n}", RAMS[n % 5], EWES[n // 3]) for n in range(45)]


def file(rows, header=("id", "sire", "dam"), name="flock.txt"):
    return File(name, "\n".join("\t".join(map(str, row)) for row in [header, *rows] if row).encode())


def read(pedigree, **options):
    return Dataset.read([{"y": 1}], pedigree, reading=parse(Reading, {"pedigree": options}))


def codes(dataset):
    return {notice.code for notice in dataset.warnings}


def is_the_flock(dataset, rows=BASE + LAMBS):
    return dataset.pedigree.parentage().equals(read(file(rows)).pedigree.parentage())


@pytest.mark.parametrize(
    "header",
    [
        "progeny name|female parent accession|male parent accession", "Accession|Female_Parent|Male_Parent",
        "Tree no.|Seed parent|Pollen parent", "Levensnummer|Moeder|Vader", "Tier-Nr.|Mutter-Nr.|Vater-Nr.",
        "Hengst|Mutter|Vater", "N° animal|Nom de la mère|Nom du père", "INDIVIDU|MERE|PERE", "Código|Madre|Padre",
        "Animal|Mãe|Pai", "Matricola|Matricola madre|Matricola padre", "Djur|Mor|Far", "Eläin|Emä|Isä",
        "Numer|Numer matki|Numer ojca", "Zvíře|Matka|Otec", "Кличка|Мать|Отец", "個体番号|母|父", "馬名|母馬|父馬",
        "个体号|母本|父本", "개체번호|모|부", "Hayvan|Ana|Baba", "something else|Anya|Apa",
    ],
)  # fmt: skip
def test_headers_in_any_language_with_the_dam_first(header):
    dataset = read(file([(lamb, dam, sire) for lamb, sire, dam in BASE + LAMBS], header.split("|")))
    assert is_the_flock(dataset) and not dataset.warnings


def test_of_names_and_numbers_the_columns_that_go_together_are_taken():
    rows = [
        (f"{own}x", own, dam and f"{dam}x", dam, sire, sire and f"{sire}x", "Texel") for own, sire, dam in BASE + LAMBS
    ]
    found = read(file(rows, ["Naam", "Nr", "Naam moeder", "Nr moeder", "Nr vader", "Naam vader", "Ras vader"])).pedigree
    assert (len(found), found.report().n_founders) == (65, 20)


@pytest.mark.parametrize("header", [("jike", "mnyama", "dume"), ("Elter", "Tier", "Vater")])
def test_headers_that_are_not_understood_are_read_by_structure_and_that_is_said(header):
    dataset = read(file([(dam, lamb, sire) for lamb, sire, dam in BASE + LAMBS], header))
    assert is_the_flock(dataset) and f"'{header[0]}' for the dam" in dataset.warnings[0].message


@pytest.mark.parametrize(
    ("rows", "header", "options"),
    [
        (LAMBS, ("mnyama", "dume", "jike"), {}),
        (BASE + [(lamb, sire, EWES[n % 5]) for n, (lamb, sire, _) in enumerate(LAMBS)], ("mnyama", "dume", "jike"), {}),
        (BASE + LAMBS, ("id", "Vatersvater", "Mutter"), {}),
        (BASE + LAMBS, ("id", "dam", "sire"), {"header_row": 0}),
    ],
)
def test_a_header_is_neither_guessed_by_position_nor_read_as_an_individual(rows, header, options):
    with pytest.raises(InputError) as refusal:
        read(file(rows, header), **options)
    assert refusal.value.code == "pedigree_columns"


def test_with_no_header_more_sires_than_dams_are_remarked_on():
    rows = [(lamb, sire or 0, dam or 0) for lamb, sire, dam in BASE + LAMBS]
    assert "dams come first" not in read(file(rows, ())).warnings[0].message
    assert "15 sires and only 5 dams" in read(file([(a, c, b) for a, b, c in rows], ())).warnings[0].message


@pytest.mark.parametrize("family", [lambda name: "flock", lambda name: name, lambda name: 0, lambda name: f"f{name}"])
@pytest.mark.parametrize("header", [(), ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")])
def test_a_fam_file_is_known_without_its_name(family, header):
    rows = [(family(name), name, sire or 0, dam or 0, 1 + (name not in RAMS), -9) for name, sire, dam in BASE + LAMBS]
    assert is_the_flock(read(file(rows, header)))


def test_a_wide_pedigree_of_blupf90_is_no_fam_file():
    assert is_the_flock(read(file([(name, sire or 0, dam or 0, 2020, 1, 0) for name, sire, dam in BASE + LAMBS], ())))
    assert is_the_flock(read(file([(*row, 2020, 1, 0) for row in LAMBS], ())), LAMBS)


def test_namesakes_in_a_fam_file_stay_apart_unless_the_user_says_otherwise():
    trios = [(family, *row, 0, -9) for family in "AB" for row in [(1, 0, 0), (2, 0, 0), (3, 1, 2)]]
    dataset = read(file(trios, (), "trios.fam"))
    assert dataset.pedigree.parentage().rows()[-2:] == [("A_3", "A_1", "A_2", 0), ("B_3", "B_1", "B_2", 0)]
    assert "family_prefix" in codes(dataset)
    assert len(read(file(trios, (), "trios.fam"), columns=["family", "id", "sire", "dam", "sex", "y"]).pedigree) == 3
    litters = [(f, *row, 0, -9) for f in "AB" for row in [("m", 0, 0), *((f"{f}{n}", 0, "m") for n in range(3))]]
    assert read(file(litters, (), "litters.fam")).pedigree.parentage().row(-1) == ("B2", None, "B_m", 0)


@pytest.mark.parametrize(
    "phrase",
    ["Not known", "onbekend", "Vater unbekannt", "Père inconnu", "DESCONOCIDO", "sin padre", "okänd", "nieznany",
     "neznámý", "неизвестный", "不明", "父不詳", "미상", "n.d.", "???", "Open pollinated"],
)  # fmt: skip
@pytest.mark.parametrize("has_row", [False, True])
def test_a_phrase_for_an_unknown_parent_relates_nobody(phrase, has_row):
    rows = [(name, phrase, phrase) for name in RAMS + EWES] + LAMBS + [(phrase, "", "")] * has_row
    dataset = read(file(rows))
    assert is_the_flock(dataset) and f"'{phrase}'" in dataset.warnings[0].message


def test_a_real_parent_may_have_any_name():
    rows = [*BASE, *LAMBS, ("Inconnu", "R0", "E0"), ("a", "Inconnu", "E1"), ("b", "Unknown Soldier", "Now Or Never")]
    dataset = read(file(rows))
    assert len(dataset.pedigree) == 70 and not dataset.warnings and not dataset.doubtful_parents
    assert "Inconnu" in read(file([("a", "Inconnu", "")]), missing=[]).pedigree.ids


def test_a_code_of_ones_own_can_be_declared_even_if_it_has_a_row():
    assert is_the_flock(read(file([("ZZ", "", ""), *((n, "ZZ", "") for n in RAMS + EWES), *LAMBS]), missing=["ZZ"]))


@pytest.mark.parametrize("candidates", ["R0,R1", "R0; R1; R2", "R1 or R4", "[R2|R3]"])
def test_a_list_of_possible_fathers_is_an_unknown_father(candidates):
    dataset = read(file([*BASE, *LAMBS, ("late", candidates, "E3")]))
    assert is_the_flock(dataset, [*BASE, *LAMBS, ("late", "", "E3")]) and codes(dataset) == {"candidate_parents"}


def founded_by(sire, dam):
    return [(name, sire, dam) for name in RAMS + EWES] + LAMBS


NUMBERS = {name: number for number, (name, _, _) in enumerate([*BASE, *LAMBS, ("s", 0, 0), ("d", 0, 0)], 1)}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (founded_by("-4", "-5"), {"-4": "code", "-5": "code"}),
        (founded_by("UPG_1990", "Group B"), {"UPG_1990": "code", "Group B": "code"}),
        ([[NUMBERS[name] for name in row] for row in founded_by("s", "d")], {"66": "code", "67": "code"}),
        (founded_by("haijulikani", "haijulikani"), {"haijulikani": "both_sexes"}),
        ([("haijulikani", "", ""), *founded_by("haijulikani", "haijulikani")], {"haijulikani": "both_sexes"}),
        (founded_by("haijulikani", ""), {"haijulikani": "prolific"}),
        (founded_by("G1", "G2"), {"G1": "prolific", "G2": "prolific"}),
        (BASE + [(lamb, "Orchard", dam) for lamb, _, dam in LAMBS], {"Orchard": "prolific"}),
        ([*BASE, *LAMBS, ("late", "R0/R1", "E0")], {"R0/R1": "several"}),
    ],
)
def test_parents_that_are_no_individuals_are_found_and_kept(rows, expected):
    dataset = read(file(rows))
    assert Dataset.from_bytes(dataset.to_bytes()).doubtful_parents == expected
    assert dataset.extended([{"y": 2}], file([("new", "R0", "E0")])).doubtful_parents == expected
    assert set(expected) <= set(dataset.pedigree.ids)


def test_the_type_of_cross_tells_a_population_from_a_father():
    header = ("id", "sire", "dam", "cross type")
    rows = [(*row, "") for row in BASE] + [(*row, "polycross") for row in LAMBS]
    assert not read(file(rows, header)).doubtful_parents  # markers have shown each seedling's father
    rows += [(f"o{n}", "Plot 7", "E1", "open") for n in range(3)]
    assert read(file(rows, header)).doubtful_parents == {"Plot 7": "pollination"}


def test_popular_sires_outside_sires_selfing_and_diallels_are_in_no_doubt():
    rng = np.random.default_rng(3)
    popular = [(f"P{n}", "R0", rng.choice(EWES)) for n in range(200)]
    outside = [(f"P{n}", f"AI{n % 6}", rng.choice(EWES)) for n in range(150)]
    diallel = [(f"{a}{b}-{n}", a, b) for a in RAMS for b in RAMS for n in range(4)]
    selfed = [("F1", "R0", "E0"), *((f"F2-{n}", "F1", "F1") for n in range(100))]
    founder_selfed = [(f"S{n}", "R0", "R0") for n in range(30)]
    for rows in (popular, outside, diallel, selfed, founder_selfed):
        assert not read(file(BASE + LAMBS + rows)).doubtful_parents
    for rows in (LAMBS, outside, diallel, founder_selfed):
        assert not read(file(rows)).doubtful_parents
