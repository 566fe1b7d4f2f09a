"""What a model makes of the records: what it refuses, what it leaves out, and what it warns of."""

import numpy as np
import pytest

from sampler import InputError
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.fitting import prepare as preparing
from sampler.fitting.preview import preview
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from tests.oracles import fit

PLACE = {"name": "place", "type": "rank", "event": "race"}
HORSE = {"name": "horse", "column": "horse"}
ANIMAL = {"name": "animal", "column": "horse", "relationship": "pedigree"}
RACES = {
    "race": [1, 1, 1, 2, 2, 2],
    "horse": list("ABCBCD"),
    "place": [1, 2, 3, 1, 2, 3],
    "going": ["soft"] * 3 + ["firm"] * 3,
    "sex": list("MFFFFM"),
    "load": [55, 57, 54, 58, 53, 55],
    "time": [60.1, 60.4, 61.0, 59.0, 59.3, 59.9],
    "won": [1, 0, 0, 1, 0, 0],
}
FAMILY = [{"id": horse, "sire": "S", "dam": None} for horse in "ABCD"]
TIME, WON = {"name": "time", "type": "gaussian"}, {"name": "won", "type": "binary"}


def prepare(model=(), records=(), pedigree=FAMILY):
    spec = parse(MixedModel, {"traits": [PLACE], "random": [HORSE], **dict(model)}, "model")
    return preparing.prepare(spec, Sampling(), Dataset.read(RACES | dict(records), pedigree))


@pytest.mark.parametrize(
    "places",
    [["1st", "2nd", "2nd"], ["1", "=2", "=2"], ["1", "T2", "t2"], ["1", "2 DH", "2DH"], [1, 2.5, 2.5], [0.1, 40, 40],
     ["1", "PU", "dnf"]],
)  # fmt: skip
def test_only_the_order_of_places_counts_however_they_are_written(places):
    model = {"traits": [PLACE | {"unplaced": ["PU", "DNF"]}]}
    first, second, third = prepare(model, {"place": [*places, 1, 2, 3]}).design.responses[0].values[:3]
    assert first < second == third


def test_highest_can_be_best():
    assert prepare({"traits": [PLACE | {"best": "highest"}]}).design.responses[0].values.argmin() == 2


@pytest.mark.parametrize(
    ("model", "records", "words"),
    [
        ({}, {"place": [1, "PU", "WV", 1, 2, "PU"]}, "The undeclared codes are 'PU', 'WV'"),
        ({}, {"race": [1, None, 1, 2, 2, 2]}, "row 2, column 'race'"),
        ({}, {"place": [1] * 6}, "does not vary"),
        ({}, {"horse": ["1.23457E+14", *"BCBCD"]}, "scientific notation"),
        ({}, {"horse": ["#REF!", *"BCBCD"]}, "a spreadsheet's error"),
        ({"covariates": ["laod"]}, {}, "Did you mean 'load'?"),
        ({"covariates": ["sex"]}, {}, "row 1, column 'sex': 'M' is not a number"),
        ({"covariates": ["load"]}, {"load": [55, None, 54, 58, 53, 55]}, "row 2, column 'load'"),
        ({"covariates": ["place"]}, {}, "'place' is given more than once"),
        ({"random": []}, {}, "nothing that tells runners apart"),
        ({"randon": []}, {}, "'model.randon' is not a field that can be given here. Did you mean 'random'?"),
        ({"random": [HORSE | {"prior": {"df": 4}}]}, {}, "'model.random.0.prior.scale' is required"),
        ({"random": [HORSE | {"prior": {"df": 4, "scale": [1, 2]}}]}, {}, "a 1 × 1 matrix"),
        ({"random": [HORSE | {"traits": ["speed"]}]}, {}, "no trait 'speed'"),
        ({"random": [HORSE, HORSE]}, {}, "'horse' is given more than once"),
        ({"random": [HORSE | {"relationship": "matrix"}]}, {}, "needs a relationship matrix"),
        ({"random": [ANIMAL]}, {"horse": list("aBCBCD")}, "'a' and 'A'"),
        ({"random": [ANIMAL]}, {"horse": list("WXYXYZ")}, "Both must use the same ids"),
        ({"random": [ANIMAL | {"groups": ["G9"]}]}, {}, "'G9' cannot be an unknown-parent group"),
        ({"residual": {"prior": {"value": 2}}}, {}, "must have a variance of 1 for 'place'"),
        ({"traits": [TIME, WON], "random": [HORSE | {"prior": {"value": [[1, 2], [2, 1]]}}]}, {}, "positive definite"),
        ({"traits": [{"name": "sex", "type": "binary"}]}, {}, "Give the `categories`"),
        ({"traits": [{"name": "sex", "type": "ordinal", "categories": ["F", "G"]}]}, {}, "'M' is not among"),
        ({"traits": [{"name": "time", "type": "censored", "censored": "sex"}]}, {}, "must be 1"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(model, records, words):
    with pytest.raises(InputError) as refusal:
        prepare(model, records)
    assert words in refusal.value.message


STRANGERS = [{"id": horse, "sire": f"sire of {horse}", "dam": None} for horse in "ABCDEF"]
APART = {"horse": list("ABCDEF")}


@pytest.mark.parametrize(
    ("model", "records", "pedigree", "expected"),
    [
        ({"random": [ANIMAL, HORSE], "fixed": ["sex"], "covariates": ["load"]}, {}, FAMILY, {}),
        ({"fixed": ["going"]}, {}, None, {"constant_within_events": "'going'"}),
        ({"random": [HORSE, {"name": "meeting", "column": "race"}]}, {}, None, {"constant_within_events": "'meeting'"}),
        (
            {"covariates": ["load", "stone"]},
            {"stone": [2 * x + 1 for x in RACES["load"]]},
            None,
            {"aliased_effects": "'stone'"},
        ),
        ({"traits": [TIME], "fixed": ["going", "race"]}, {}, None, {"aliased_effects": "'race=2'"}),
        ({"traits": [PLACE, TIME]}, {"time": [60] * 6}, None, {"constant_trait": "'time'"}),
        ({}, {"race": [1, 1, 1, 2, 2, 3]}, None, {"event_without_order": "'3'"}),
        ({}, {"horse": list("ABABCD")}, None, {"twice_in_event": "'A' is in one event twice (rows 1 and 3)"}),
        ({}, APART, None, {"disconnected_groups": "2 groups", "confounded_effects": "one record"}),
        ({"random": [ANIMAL]}, APART, [*FAMILY, *STRANGERS[4:]], {}),
        ({"random": [ANIMAL]}, {"horse": list("ABCBCX")}, FAMILY, {"not_in_pedigree": "'X'"}),
        ({}, {"horse": [None, *"BCBCD"]}, None, {"missing_level": "row 1"}),
        ({}, {"horse": list("ABCbCD")}, None, {"similar_ids": "'B' and 'b'"}),
        ({}, {"place": [1, 2, None, 1, 2, 3]}, None, {"missing_records": "`unplaced`"}),
        ({}, {"place": [1, 0, 0, 1, 2, 0]}, None, {"place_zero": "ahead of 1"}),
        ({"traits": [WON], "fixed": ["sex"]}, {"sex": list("MFMMFF")}, None, {"extreme_category": "'sex=F'"}),
        (
            {"traits": [WON], "fixed": ["herd"]},
            {"herd": list("abcdee")},
            None,
            {"extreme_category": "'herd=a'", "few_records_per_level": "5 levels for 6 records"},
        ),
        (
            {"traits": [WON], "random": [ANIMAL]},
            APART,
            [*FAMILY, *STRANGERS[4:]],
            {"binary_animal_model": "sire model"},
        ),
        ({"random": [ANIMAL, HORSE]}, {}, STRANGERS, {"confounded_effects": "no two recorded individuals are related"}),
        (
            {"traits": [TIME], "random": [ANIMAL, HORSE]},
            APART,
            [*FAMILY, *STRANGERS[4:]],
            {"confounded_effects": "two records"},
        ),
        ({"traits": [TIME]}, APART, None, {"confounded_effects": "cannot tell it from the residual"}),
        ({"traits": [TIME], "residual": {"prior": {"value": 1}}}, APART, None, {}),
        ({"traits": [TIME], "residual": {"weights": "load"}}, APART, None, {}),
        ({"traits": [TIME], "random": [ANIMAL]}, APART, STRANGERS, {"confounded_effects": "no recorded relative"}),
        ({"traits": [TIME], "random": [ANIMAL]}, APART, [*FAMILY, *STRANGERS[4:]], {}),
        (
            {"traits": [TIME], "fixed": ["race"], "random": [{"name": "going", "column": "going"}]},
            {},
            None,
            {"confounded_effects": "'race' takes up all differences among the levels of 'going'"},
        ),
        (
            {"traits": [TIME], "random": [{"name": name, "column": name} for name in ("race", "going")]},
            {},
            None,
            {"confounded_effects": "group the records in the same way"},
        ),
        ({"traits": [TIME]}, {"horse": ["A"] * 6}, None, {"confounded_effects": "has one level"}),
    ],
)
def test_a_doubtful_analysis_is_warned_of_and_a_sound_one_is_not(model, records, pedigree, expected):
    warnings = {warning.code: warning.message for warning in prepare(model, records, pedigree).warnings}
    assert set(warnings) == set(expected)
    assert all(words in warnings[code] for code, words in expected.items())


def test_a_term_that_ranks_cannot_see_stays_in_the_other_traits():
    model = {"traits": [PLACE, TIME], "fixed": ["going"], "random": [HORSE, {"name": "meeting", "column": "race"}]}
    names = set(fit(model, RACES, 20).draws())
    assert {"coefficient[time,going=soft]", "variance[meeting,time]", "correlation[horse,place,time]"} <= names
    assert not {"coefficient[place,going=soft]", "variance[meeting,place]", "coefficient[place,intercept]"} & names


def test_names_follow_the_contract_and_a_large_factor_is_served_as_an_effect():
    rng, herds = np.random.default_rng(1), np.arange(600) % 60
    records = {
        "herd": [f"h{n}" for n in herds],
        "age": rng.choice([9, 10, 11], 600),
        "sire": rng.choice(list("ABCD"), 600),
    }
    model = {
        "traits": [TIME],
        "fixed": ["herd", "age"],
        "random": [{"name": "sire", "column": "sire", "relationship": "pedigree", "role": "sire"}],
    }
    result = fit(model, records | {"time": herds + rng.standard_normal(600)}, 100, FAMILY)
    draws = result.draws()
    assert list(draws) == [
        "heritability[time]", "share[sire,time]", "variance[sire,time]", "variance[residual,time]",
        "coefficient[time,intercept]", "coefficient[time,age=10]", "coefficient[time,age=11]",
    ]  # fmt: skip
    assert draws["heritability[time]"] == pytest.approx(4 * draws["share[sire,time]"])
    table = result.effects("herd")
    assert table["level"][0] == "h59" and table["mean"][0] == pytest.approx(59, abs=1.5)
    assert table.filter(level="h0").select("mean", "sd", "n_records").row(0) == (0, 0, 10)


def test_a_variance_that_the_data_leave_to_its_prior_is_warned_of():
    result = fit({"traits": [PLACE], "random": [HORSE]}, {"race": [1, 1], "horse": ["A", "B"], "place": [1, 2]}, 1500)
    assert [warning.code for warning in result.summary.warnings] == ["prior_dominates", "confounded_effects"]


def test_a_preview_counts_what_is_used_and_what_is_not():
    found = preview(
        prepare({"traits": [PLACE | {"absent": ["NR"]}], "fixed": ["going"]}, {"place": [1, 2, "NR", 1, 2, 3]})
    )
    assert (found.used.n_records, found.used.traits[0].n_events, found.used.terms[0].n_levels) == (5, 2, 4)
    assert [notice.code for notice in found.left_out] == ["constant_within_events", "absent"]
    assert found.estimate.cpu_seconds > 0 and found.estimate.iterations > 4 * found.sampling.warmup
