"""Data that would be taken for something else: each is stopped or warned of, its remedy works, and its honest
look-alike passes in silence."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sampler import InputError
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.fitting.prepare import admit, prepare
from sampler.model.spec.sampling import Sampling

RNG = np.random.default_rng(5)
EWES = [f"E{n}" for n in range(30)]
FLOCK = {"ewe": EWES * 2, "sire": [f"R{n % 5}" for n in range(60)], "weight": RNG.normal(70, 5, 60).round(1).tolist()}
WEIGHT = {"traits": [{"name": "weight", "type": "gaussian"}], "random": [{"name": "ewe", "column": "ewe"}]}
BY_SIRE = WEIGHT | {"random": [{"name": "sire", "column": "sire"}]}
ANIMAL = WEIGHT | {"random": [{"name": "animal", "column": "ewe", "relationship": "pedigree"}]}
HEATS = {
    "day": np.repeat(["2025-03-01", "2025-03-08", "2025-03-15", "2025-03-22"], 12).tolist(),
    "heat": np.tile(np.repeat([1, 2], 6), 4).tolist(),
    "dog": np.concatenate([RNG.permutation(12) + 1 for _ in range(4)]).tolist(),
    "place": [1, 2, 3, 4, 5, 6] * 8,
}


def ranks(**trait):
    place = {"name": "place", "type": "rank", "event": ["day", "heat"], **trait}
    return {"traits": [place], "random": [{"name": "dog", "column": "dog"}]}


def admitted(model, records, pedigree=None, **options):
    return admit(model, Sampling(), Dataset.read(records, pedigree, reading=parse(Reading, {"records": options})))


def warned(model, records, pedigree=None):
    return {notice.code: notice.message for notice in admitted(model, records, pedigree).warnings}


def stopped(code, model, records, pedigree=None):
    """The remedy that the refusal names. Overruling it lets the fit begin, and a stored job is only warned."""
    with pytest.raises(InputError) as refusal:
        admitted(model, records, pedigree)
    assert refusal.value.code == code
    assert code not in warned(model | {"overruled": [code]}, records, pedigree)
    assert code in {notice.code for notice in prepare(model, Sampling(), Dataset.read(records, pedigree)).warnings}
    return {remedy.field: remedy.value} if (remedy := refusal.value.remedy) else None


def with_cells(records, column, rows, value):
    return records | {column: [value if row in rows else cell for row, cell in enumerate(records[column])]}


def test_zero_for_a_missing_weight():
    records = with_cells(FLOCK, "weight", range(0, 60, 10), 0)
    mended = admitted(WEIGHT, records, **stopped("zero_for_missing", WEIGHT, records))
    assert len(mended.design.records) == 54
    assert "zero_for_missing" in warned(WEIGHT, with_cells(FLOCK, "weight", [3], 0))  # one plot may fail


@pytest.mark.parametrize(
    "values",
    [RNG.poisson(2, 60), RNG.lognormal(8, 1, 60) * (RNG.random(60) < 0.6), RNG.normal(0, 3, 60).round(),
     RNG.gamma(3, 10, 60) * (RNG.random(60) < 0.7), RNG.integers(0, 2, 60) * 100],
)  # fmt: skip
def test_real_zeros_are_records(values):
    assert (values == 0).any() and not warned(WEIGHT, FLOCK | {"weight": values})


@pytest.mark.parametrize("code", ["0", "000", "unknown", "-", "onbekend", "不明"])
def test_an_unknown_sire_is_no_sire(code):
    records = with_cells(FLOCK, "sire", range(7), code)
    mended = admitted(BY_SIRE, records, **stopped("unknown_as_level", BY_SIRE, records))
    assert mended.design.effects[0].structure.names.to_list() == [f"R{n}" for n in range(5)]


def test_sires_may_be_numbered_from_zero():
    assert not warned(BY_SIRE, FLOCK | {"sire": np.arange(60) % 5})
    assert "unknown_as_level" in warned(BY_SIRE, FLOCK | {"sire": np.arange(60) % 7 % 5})
    stopped("unknown_as_level", BY_SIRE, FLOCK | {"sire": np.arange(60) % 10 * (np.arange(60) < 35)})


@pytest.mark.parametrize(
    "places", [[1, 2, 3, 0, 0, 0] * 8, [1, 2, 3, -1, -1, -1] * 8, [1, 2, 3, 4, 5, 0] + [*range(1, 7)] * 7]
)
def test_the_unplaced_are_not_the_winners(places):
    records = HEATS | {"place": places}
    values = admitted(ranks(**stopped("place_zero", ranks(), records)), records).design.responses[0].values
    assert np.array_equal(np.isinf(values), np.array(places) < 1)


@pytest.mark.parametrize(
    "places", [[0, 1, 2, 3, 4, 5] * 8, [0, 0, 2, 3, 4, 5] + [*range(6)] * 7, [0, 0, 4, 4, 8, 1, 0, 4, 8, 12, 0, 0] * 4]
)
def test_places_from_zero_and_penalties_are_not_refused(places):
    assert admitted(ranks(), HEATS | {"place": places}).design.responses[0].values.tolist() == places


def test_a_zero_gives_itself_away_by_the_order_of_rows_or_by_being_shared():
    stopped("place_zero", ranks(), HEATS | {"place": [1, 2, 3, 4, 5, 0] * 8})
    places = [RNG.permutation([*RNG.choice(range(1, 8), 3, replace=False), 0, 0]) for _ in range(24)]
    one_kennel = {"day": [1] * 120, "heat": np.repeat(range(24), 5), "dog": [*"ABCDE"] * 24, "place": np.ravel(places)}
    stopped("place_zero", ranks(), one_kennel)


def test_a_code_beyond_the_field():
    records = with_cells(HEATS, "place", [5, 11, 17], 99)
    assert "'99'" in warned(ranks(), records)["place_code"]
    assert not warned(ranks(absent=["99"]), records)
    stopped("place_code", ranks(best="highest"), records)


@pytest.mark.parametrize(
    "spelling",
    ["1er 2e 3ème 4e 5e 6e", "1. 2. 3. 4. 5. 6.", "1º 2.º 3ª 4° 5º 6º", "1着 2着 3着 4着 5着 6着",
     "第1名 第二名 季軍 第4名 ⑤ ６",
     "1-й 2-я 3-е 4й 5_место 6-ой", "1ste 2de 3e 4de 5de 6de", "1:a 2:a 3:e 4:e 5:e 6:e", "I II III IV V VI",
     "1위 2위 3위 4위 5위 6위", "١ ٢ ٣ ٤ ٥ ٦", "1r 2n 3r 4t 5è 6è", "ke-1 ke-2 ke-3 ke-4 ke-5 ke-6",
     "1/6 2/6 3/6 4/6 5/6 6/6"],
)  # fmt: skip
def test_places_as_other_countries_write_them(spelling):
    records = HEATS | {"place": [word.replace("_", " ") for word in spelling.split()] * 8}
    assert admitted(ranks(), records).design.responses[0].values.tolist() == HEATS["place"]


@pytest.mark.parametrize(
    "tie",
    [
        "3 平頭馬",
        "3着同着",
        "3(同)",
        "同着3",
        "并列第3名",
        "3e ex æquo",
        "3 ex-aequo",
        "3. (totes Rennen)",
        "3-4",
        "3 sare",
    ],
)
def test_dead_heats_as_other_countries_write_them(tie):
    values = admitted(ranks(), with_cells(HEATS, "place", [2, 3], tie)).design.responses[0].values
    assert values[:6].tolist() == [1, 2, 3, 3, 5, 6]


@pytest.mark.parametrize(("ending", "code"), [("", "3 DQ"), ("ú", "3 DQ"), ("", "V"), ("", "3-4")])
def test_a_number_with_a_code_is_no_place(ending, code):
    records = with_cells(HEATS | {"place": [f"{place}{ending}" for place in HEATS["place"]]}, "place", [2, 8], code)
    with pytest.raises(InputError, match=f"The undeclared codes are '{code}'\\."):
        admitted(ranks(), records)


@pytest.mark.parametrize("event", ["heat", "day", "track"])
def test_events_that_run_together_are_parted(event):
    records = HEATS | {"track": ["Hove"] * 48, "trap": RNG.integers(1, 7, 48)}
    mended = admitted(ranks(**stopped("merged_events", ranks(event=event), records)), records)
    assert mended.design.responses[0].events.tolist() == np.repeat(range(8), 6).tolist()


def test_many_ties_are_no_merged_events():
    assert not warned(ranks(), HEATS | {"place": [1, 1, 2, 2, 3, 3] * 8, "sex": RNG.choice(["D", "B"], 48)})


def stacked(header):
    rows = pl.DataFrame(FLOCK | {"year": [2023] * 30 + [2024] * 30, "fleece": RNG.normal(4, 0.4, 60).round(2)})
    long = rows.unpivot(["weight", "fleece"], index=["ewe", "year"], variable_name=header, value_name="reading")
    return rows, long.with_columns(unit=pl.col(header).replace({"weight": "kg", "fleece": "lb"}))


def test_stacked_traits_are_unfolded():
    model, (rows, long) = WEIGHT | {"traits": [{"name": "reading", "type": "gaussian"}]}, stacked("Merkmal")
    records = admitted(WEIGHT, long, **stopped("stacked_traits", model, long)).dataset.records
    assert records.cells.columns == ["ewe", "year", "weight", "fleece", "unit (weight)", "unit (fleece)"]
    assert all(records.numbers(name).tolist() == rows[name].to_list() for name in ("year", "weight", "fleece"))
    assert "'sifa'" in warned(model, stacked("sifa")[1])["stacked_traits"]


def test_breeds_of_different_sizes_are_not_stacked_traits():
    is_small = np.arange(60) % 2 == 0
    assert not warned(WEIGHT, FLOCK | {"breed": is_small, "weight": np.where(is_small, 0.2, 1) * FLOCK["weight"]})


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("xyz"), st.sampled_from(["p", "q", None])), min_size=1)
)
def test_unfolding_loses_no_value(cells):
    rows = [{"plot": plot, "trait": trait, "by": by, "value": str(n)} for n, (plot, trait, by) in enumerate(cells)]
    layout = {"kind": "long", "trait": "trait", "value": "value", "by": ["plot"]}
    wide = Dataset.read(rows, reading=parse(Reading, {"records": {"layout": layout}})).records.cells.to_dicts()
    found = [
        {"plot": row["plot"], "trait": trait, "by": row.get("by", row.get(f"by ({trait})")), "value": row[trait]}
        for row in wide
        for trait in "xyz"
        if row.get(trait)
    ]
    assert sorted(found, key=lambda row: int(row["value"])) == rows


SCORES = {"traits": [{"name": "score", "type": "ordinal"}], "random": [{"name": "sire", "column": "sire"}]}


@pytest.mark.parametrize("header", ["Anzahl", "idadi"])
def test_a_table_of_frequencies(header):
    counts = RNG.integers(1, 30, 20)
    records = {"sire": np.repeat(list("ABCDE"), 4), "score": [1, 2, 3, 4] * 5, header: counts}
    assert len(admitted(SCORES | stopped("frequency_table", SCORES, records), records).design.records) == counts.sum()


def test_a_count_that_is_another_trait_is_no_frequency():
    assert not warned(SCORES, FLOCK | {"score": RNG.integers(1, 4, 60), "count": RNG.poisson(5, 60)})


def pedigree(ids, sire=lambda n: f"R{n % 5}", dam=lambda n: f"D{n}"):
    return [{"id": name, "sire": sire(n), "dam": dam(n)} for n, name in enumerate(ids)]


def test_a_pedigree_of_another_population():
    stopped("other_population", ANIMAL, FLOCK, pedigree(f"E{n}" for n in range(27, 90)))
    assert set(warned(ANIMAL, FLOCK, pedigree(EWES[:12]))) == {"not_in_pedigree"}
    assert not warned(ANIMAL, FLOCK, pedigree(f"E{n}" for n in range(500)))
    assert "disagree on the sire" in warned(ANIMAL, FLOCK, pedigree(EWES, lambda n: f"R{n // 6}"))["other_population"]


def test_groups_settle_the_doubt_about_their_codes():
    rows = pedigree(EWES, dam=lambda n: f"-{2 + n % 2}")
    (notice,) = admitted(ANIMAL, FLOCK, rows).warnings
    groups = {notice.remedy.field: notice.remedy.value}
    assert groups == {"groups": ["-2", "-3"]}
    assert "doubtful_parent" not in warned(ANIMAL | {"random": [ANIMAL["random"][0] | groups]}, FLOCK, rows)
    assert not warned(WEIGHT, FLOCK, rows)
