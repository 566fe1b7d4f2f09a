"""Mating plans, against exhaustive search and dense algebra."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import optimize

from sampler import InputError
from sampler.decisions.matings.allocation import allocate
from sampler.decisions.matings.contributions import Coancestry, Contributions
from sampler.decisions.matings.matching import Matching
from tests.oracles import codes, fit, matrix_rows, pedigree_rows, tabular_relationship

SIZE, GENETIC = 30, 2.0
RNG = np.random.default_rng(4)
PARENTS = [[-1] * 8 + [RNG.choice(range(side, child, 2)) for child in range(8, SIZE)] for side in (0, 1)]
IDS, VALUES = [f"a{number}" for number in range(SIZE)], RNG.normal(0, 2, SIZE)
DOSES = RNG.binomial(2, RNG.uniform(0.2, 0.8, 60), (SIZE, 60))
DOSES[:2] = 2 * (DOSES[:2] > 0)  # two pure lines
SIRES, DAMS = [18, 20, 24, 28], [15, 19, 21, 25, 27, 29]


def names(numbers):
    return [IDS[number] for number in numbers]


@cache
def fitted(relationship="pedigree", draws=20, best="highest", scale=1.0, genotyped=1, method="gibbs", **effect):
    animal = {"name": "animal", "column": "id", "relationship": relationship, "prior": {"value": GENETIC / scale}}
    model = {"traits": [{"name": "y", "type": "gaussian", "best": best}], "random": [animal | effect]}
    model |= {"residual": {"prior": {"value": 1}}, "coefficient_prior": "flat"}
    genotypes = [{"id": IDS[i], **{f"m{k}": int(dose) for k, dose in enumerate(DOSES[i])}} for i in range(SIZE)]
    matrix = matrix_rows(scale * tabular_relationship(*PARENTS))
    tables = pedigree_rows(*PARENTS), matrix, genotypes[::genotyped]
    return fit(model, {"id": IDS, "y": VALUES}, draws, *tables, method=method)


def means_of(result):
    return np.array([result.effects("animal", level=name)["mean"].item() for name in IDS])


def parents_of(plan):
    return np.array([[IDS.index(one.sire), IDS.index(one.dam)] for one in plan.matings]).T


@pytest.mark.parametrize(
    ("sires", "ploidy", "most", "limit"),
    [(SIRES, 2, None, 0.125), (SIRES, 2, 2, 0.15), (SIRES, 2, 4, 1), ([19, 20, 25, 28], 4, 3, 0.12)],
)
def test_no_plan_of_all_is_better(sires, ploidy, most, limit):
    reduction = 0.1 * (ploidy > 2)
    result = fitted(ploidy=ploidy, double_reduction=reduction)
    pairs = np.array(list(product(sires, DAMS)))
    whole = tabular_relationship(*np.hstack([PARENTS, pairs.T]), ploidy, reduction)
    of_foals = ((whole.diagonal()[SIZE:] - 1) / (ploidy - 1)).reshape(len(sires), -1)
    kinship, everyone = whole[:SIZE, :SIZE] / ploidy, np.unique(sires + DAMS)
    start = kinship[np.ix_(everyone, everyone)][~np.eye(len(everyone), dtype=bool)].mean()

    plans = np.array(list(product(range(len(sires)), repeat=len(DAMS))))
    inbreeding, uses = of_foals[plans, range(len(DAMS))], np.eye(SIZE)[np.array(sires)[plans]].sum(axis=1)
    allowed = (inbreeding.max(axis=1) <= limit) & (uses.max(axis=1) <= (most or len(DAMS)))
    shares = (uses + np.isin(range(SIZE), DAMS))[allowed] / (2 * len(DAMS))
    merits, coancestries = shares @ means_of(result), np.einsum("pi,ij,pj->p", shares, kinship, shares)
    sizes, totals = (1 - start) / (ploidy * (coancestries - start)), inbreeding[allowed].sum(axis=1)
    assert allowed.any() and (limit == 1 or not allowed.all())

    for size in [None, *(np.linspace(sizes.min(), sizes.max(), 5) - 1e-6), 100]:
        plan = result.matings(names(sires), names(DAMS), max_matings=most, max_inbreeding=limit, effective_size=size)
        best = merits[sizes >= min(size or 0, sizes.max() - 1e-9)].max()
        assert np.mean([one.mean for one in plan.matings]) == pytest.approx(best)
        assert sum(one.inbreeding for one in plan.matings) == pytest.approx(totals[np.isclose(merits, best)].min())
        assert plan.balance.effective_size == pytest.approx(sizes[np.isclose(merits, best)].max())
        assert ("effective_size_not_met" in codes(plan)) == (size == 100) and plan.balance in plan.frontier
        assert [one.dam for one in plan.matings] == names(DAMS)


def test_unrelated_parents_have_wrights_effective_size():
    plan = fitted().matings(names([0, 2]), names([1, 3, 5, 7]), max_matings=2)
    assert (plan.balance.effective_size, plan.balance.gain) == pytest.approx((4 * 2 * 4 / (2 + 4), 0))


def test_a_large_plan_is_all_but_the_continuous_optimum_and_its_allocation_is_the_best():
    rng, n_sires, n_dams = np.random.default_rng(1), 20, 300
    parents = [[-1] * 20 + [rng.integers(child) for child in range(20, 400)] for _ in range(2)]
    kinship = tabular_relationship(*parents)[-n_sires - n_dams :, -n_sires - n_dams :] / 2
    inbreeding, merits, scaled = kinship[n_sires:, :n_sires], rng.normal(size=n_sires), kinship / (2 * n_dams) ** 2
    blocks = scaled[:n_sires, :n_sires], scaled[n_sires:, :n_sires].sum(axis=0), scaled[n_sires:, n_sires:].sum()
    coancestry, allowed = Coancestry(*blocks), inbreeding <= 0.125
    bound = coancestry.of(np.full(n_sires, n_dams / n_sires)) + 0.003
    plan, _ = Contributions(merits, coancestry, Matching(allowed, np.full(n_sires, 40), np.arange(n_dams))).solve(bound)

    limits = [{"type": "ineq", "fun": lambda n: 1e4 * (bound - coancestry.of(n))}]
    limits.append({"type": "eq", "fun": lambda n: n.sum() - n_dams})
    ideal = optimize.minimize(
        lambda n: -merits @ n, np.full(n_sires, 15), bounds=[(0, 40)] * n_sires, constraints=limits
    )
    assert plan.coancestry <= bound and 0 <= -ideal.fun - plan.merit < 0.5  # less than one mating makes up

    chosen, costs = allocate(inbreeding, allowed, plan.matings), np.where(allowed, inbreeding, np.inf)
    places = costs[:, np.repeat(range(n_sires), plan.matings)]
    assert np.array_equal(np.bincount(chosen, minlength=n_sires), plan.matings)
    assert costs[range(n_dams), chosen].sum() == pytest.approx(places[optimize.linear_sum_assignment(places)].sum())


def test_an_offspring_has_the_mean_and_sd_of_a_further_row_in_the_pedigree():
    heifer = [{"id": "a30", "sire": "a22", "dam": "a23"}]
    plan = fitted(draws=2000).matings(["a28"], ["a29", "a30"], weights={"y": -3}, max_inbreeding=1, pedigree=heifer)
    prior = GENETIC * tabular_relationship(PARENTS[0] + [22, 28, 28], PARENTS[1] + [23, 29, 30])
    gain = prior[:, :SIZE] @ np.linalg.inv(prior[:SIZE, :SIZE] + np.eye(SIZE) + 1e6)
    sds = np.sqrt((prior - gain @ prior[:SIZE]).diagonal())
    assert [one.mean for one in plan.matings] == pytest.approx(-3 * (gain @ VALUES)[-2:], abs=0.12)
    assert [one.sd for one in plan.matings] == pytest.approx(3 * sds[-2:], rel=0.02)
    assert [one.inbreeding for one in plan.matings] == pytest.approx(prior.diagonal()[-2:] / GENETIC - 1)
    assert plan.matings[1].mean == pytest.approx(-3 * means_of(fitted(draws=2000))[[28, 22, 23]] @ [0.5, 0.25, 0.25])


def genomic(rows):
    centred, frequencies = DOSES[rows] - DOSES[rows].mean(axis=0), DOSES[rows].mean(axis=0) / 2
    return centred @ centred.T / (2 * frequencies @ (1 - frequencies))


def single_step(rows):
    whole = tabular_relationship(*PARENTS)
    inherited, blended = whole[np.ix_(rows, rows)], 0.95 * genomic(rows) + 0.05 * whole[np.ix_(rows, rows)]
    moments = [[own.diagonal().mean(), own.mean()] for own in (blended, inherited)]
    precision = np.linalg.inv(whole)
    precision[np.ix_(rows, rows)] += np.linalg.inv(np.polyval(np.polyfit(*moments, 1), blended)) - np.linalg.inv(
        inherited
    )
    return np.linalg.inv(precision)


@pytest.mark.parametrize(
    ("options", "matrix"),
    [
        ({"relationship": "markers"}, lambda: genomic(range(SIZE))),
        ({"relationship": "single_step"}, lambda: single_step(range(SIZE))),
        ({"relationship": "single_step", "genotyped": 3}, lambda: single_step(range(0, SIZE, 3))),
        ({"relationship": "matrix"}, lambda: tabular_relationship(*PARENTS)),
        ({"relationship": "matrix", "scale": 50}, lambda: (a := tabular_relationship(*PARENTS)) / a.diagonal().mean()),
    ],
)
def test_kinship_is_that_of_the_model(options, matrix):
    plan, kinship = fitted(**options).matings(names(SIRES), names(DAMS), max_matings=2, max_inbreeding=1), matrix() / 2
    parents, among = parents_of(plan), kinship[np.ix_(SIRES + DAMS, SIRES + DAMS)]
    shares = np.bincount(parents.ravel(), minlength=SIZE) / parents.size
    assert [one.inbreeding for one in plan.matings] == pytest.approx(kinship[*parents], abs=1e-6)
    assert plan.balance.coancestry == pytest.approx(shares @ kinship @ shares)
    assert plan.candidates_coancestry == pytest.approx(among[~np.eye(len(among), dtype=bool)].mean())
    assert ("matrix_rescaled" in codes(plan)) == ("scale" in options)


def test_only_heterozygous_markers_segregate():
    result, frequencies = fitted("markers", 2000), DOSES.mean(axis=0) / 2
    prior = GENETIC * genomic(range(SIZE))
    errors = prior - prior @ np.linalg.solve(prior + np.eye(SIZE) + 1e6, prior)
    for pair in ([0, 1], [0, 9]):  # the cross of two pure lines has no Mendelian sampling
        mendelian = GENETIC * 0.25 * np.sum(DOSES[pair] == 1) / (2 * frequencies @ (1 - frequencies))
        (mating,) = result.matings(names(pair[:1]), names(pair[1:]), max_inbreeding=1).matings
        assert mating.sd == pytest.approx(np.sqrt(errors[np.ix_(pair, pair)].mean() + mendelian), rel=0.04)


def test_the_poorest_dams_go_without_and_each_is_told_why():
    result, daughter = fitted(), PARENTS[0].index(0)
    dams = sorted([1, 3, 5], key=means_of(result).__getitem__)
    plan = result.matings(["a0", "a2"], names([*dams, daughter, dams[0]]), max_matings={"a0": 2, "a2": 0})
    assert plan.unmated == names([dams[0], daughter]) and "repeated_candidate" in codes(plan)
    assert [(one.sire, one.n_matings, one.share) for one in plan.contributions] == [("a0", 2, 1), ("a2", 0, 0)]
    assert plan.reasons[IDS[dams[0]]].code == "sires_full" and plan.table()["reason"].count() == 2

    nobody = result.matings(["a0"], names([daughter]))
    assert (nobody.matings, nobody.balance) == ([], None) and "25%, with 'a0'" in nobody.reasons[IDS[daughter]].message


def test_the_lowest_are_chosen_where_they_are_best():
    result, lowest = fitted(best="lowest"), IDS[min(SIRES, key=means_of(fitted(best="lowest")).__getitem__)]
    plan = result.matings(names(SIRES), names(DAMS), max_inbreeding=1)
    assert {one.sire for one in plan.matings} == {lowest} and plan.direction == -1 and plan.balance.gain > 0
    assert [one.mean for one in plan.matings] == pytest.approx(means_of(result)[parents_of(plan)].mean(axis=0))
    ranking = result.select(candidates=names(SIRES)).candidates
    assert ranking["level"][0] == lowest == ranking.sort("probability")["level"][-1]
    assert ranking["index"].to_list() == pytest.approx(sorted(means_of(result)[SIRES]))
    assert result.select(candidates=names(SIRES), lower_is_better=[]).candidates["level"][-1] == lowest
    assert set(result.select(among={"sex": "female"}).candidates["level"]) == set(names(PARENTS[1][8:]))


def test_newcomers_that_a_filter_leaves_out_are_named():
    result, foal = fitted(), {"pedigree": [{"id": "foal", "sire": "a0", "dam": "a1"}]}
    filtered, whole = (
        result.select(candidates=["foal", *names(PARENTS[1][8:])], among=among, **foal)
        for among in ({"sex": "female"}, {})
    )
    assert set(whole.candidates["level"]) - set(filtered.candidates["level"]) == {"foal"}
    assert ["'foal'" in one.message for one in filtered.warnings if one.code == "unseen_candidates"] == [True]
    assert "unseen_candidates" not in [one.code for one in whole.warnings]
    with pytest.raises(InputError, match="left out 'foal'"):
        result.select(candidates=["foal"], among={"sex": "female"}, **foal)


def test_a_mode_gives_a_plan_without_spread():
    (mating,) = fitted(method="mode").matings(["a0"], ["a1"]).matings
    assert (mating.mean, mating.sd) == (pytest.approx(means_of(fitted(method="mode"))[:2].mean()), None)


@pytest.mark.parametrize(
    ("sires", "options", "words"),
    [
        (["A 20"], {}, "Did you mean 'a20' for 'A 20'?"),
        (["a20"], {"max_matings": {"a2": 1}}, "names 'a2', but the sires do not"),
        (["a20"], {"weights": {"z": 1}}, "has no values for 'z'"),
        (["a20"], {"max_inbreeding": 6.25}, "less than or equal to 1"),
        ([], {}, "at least 1 item"),
    ],
)
def test_refusals(sires, options, words):
    with pytest.raises(InputError) as caught:
        fitted().matings(sires, ["a1"], **options)
    assert words in caught.value.message


def test_a_proposed_offspring_draws_warnings_of_its_parents():
    def warnings(sire, dam):
        found = fitted().predict([{"id": "foal"}], pedigree=[{"id": "foal", "sire": sire, "dam": dam}]).warnings
        return {one.code: one.message for one in found if one.code != "not_converged"}

    sire, dam = PARENTS[0][8], PARENTS[1][8]
    assert warnings(IDS[sire], IDS[dam]) == {} and set(warnings(IDS[dam], IDS[sire])) == {"wrong_sex"}
    assert "'foal' at 25%" in warnings("a8", IDS[dam])["inbred_offspring"]
    assert "Did you mean 'a20' for 'A20'?" in warnings("A20", None)["unknown_parents"]
    assert "Did you mean 'a20' for 'a 20'?" in fitted().predict([{"id": "a 20"}]).warnings[0].message
    assert "wrong_sex" in codes(fitted().matings([IDS[dam]], [IDS[sire]]))


def test_plants_in_both_lists_are_selfed_only_if_that_is_allowed():
    both, best = names([0, 1]), IDS[means_of(fitted())[:2].argmax()]
    crossed, selfed = (fitted().matings(both, both, max_inbreeding=limit) for limit in (0.0625, 0.5))
    assert [one.sire for one in crossed.matings] == both[::-1] and "reciprocal_crosses" in codes(crossed)
    assert {(one.sire, one.inbreeding) for one in selfed.matings} == {(best, 0), (best, 0.5)}
