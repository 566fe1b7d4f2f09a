"""`markers` and `single_step` in each of their forms, against dense algebra on the definitions."""

import numpy as np
import pytest
from scipy import stats

from sampler import InputError
from sampler.data.dataset import Dataset
from sampler.fitting.stored import dump_fit, load_fit
from sampler.gibbs import engine, feasibility, plan
from sampler.model.design import build_design
from sampler.model.genomic import corrections
from sampler.model.spec.any_model import parse_model
from sampler.model.structures import single_step
from tests import oracles
from tests.oracles import assert_posterior, codes, column, fit, slow
from tests.sampler.gibbs.test_measurements import DAMS, PEDIGREE, RECORDS, SIRES, TRAITS, VALUES, Z, assert_normal

# Two more calves are born after the fit: a8 and a9. a5 and a6 are identical twins by their markers.
WHOLE = oracles.tabular_relationship([*SIRES, 5, 7], [*DAMS, 4, -1])
LATER = oracles.pedigree_rows([*SIRES, 5, 7], [*DAMS, 4, -1])[8:]
GENOTYPED, NEW, A = [1, 3, 5, 6, 7], [8, 9], WHOLE[:8, :8]
DOSES = np.random.default_rng(1).integers(0, 3, (10, 30)).astype(float)
DOSES[1], DOSES[6], DOSES[3, 4] = np.where(np.ptp(DOSES[[3, 5, 7]], axis=0), DOSES[1], 1), DOSES[5], np.nan
DOSES[8] = np.where(np.arange(30) % 4, DOSES[5], DOSES[7])
MEANS = np.nanmean(DOSES[GENOTYPED], axis=0)
CENTRED, SEEN = np.nan_to_num(DOSES - MEANS), ~np.isnan(VALUES[0])
G = CENTRED @ CENTRED.T / np.sum(MEANS * (1 - MEANS / 2))
KEEP_ALL = {"min_frequency": 0, "min_marker_call_rate": 0}
TWO = np.ix_(GENOTYPED, GENOTYPED)


def genotypes(rows=GENOTYPED, doses=DOSES):
    return {"id": [f"a{row}" for row in rows]} | {f"m{number}": own for number, own in enumerate(doses[rows].T)}


def blended(blend=0.05, tune=True):
    matrix = (1 - blend) * G + blend * WHOLE
    if not tune:
        return matrix
    own, wanted = ([one[TWO].diagonal().mean(), one[TWO].mean()] for one in (matrix, WHOLE))
    shift, scale = np.linalg.solve(np.column_stack([[1, 1], own]), wanted)
    return shift + scale * matrix


def h_of(genomic):
    slopes = np.linalg.solve(A[TWO], A[GENOTYPED])
    return A + slopes.T @ (genomic[TWO] - A[TWO]) @ slopes


def with_strangers(genomic):
    """a4 has a record and no genotype. a0 and a2 have neither, and so no level."""
    matrix = np.diag(np.eye(8)[4] * genomic[TWO].diagonal().mean())
    matrix[TWO] = genomic[TWO]
    return matrix


@pytest.fixture(params=["markers", "eigenbasis", "correction"])
def form(request, monkeypatch):
    """The effect, its covariance matrix, the genotyped ones' with the later calves, and who has a level."""
    effect = {"name": "animal", "column": "calf", "relationship": "single_step", "markers": KEEP_ALL}
    if request.param == "markers":
        return effect | {"relationship": "markers"}, with_strangers(G), G, [1, 3, 4, 5, 6, 7]
    if request.param == "correction":
        monkeypatch.setattr(single_step, "MOST_IN_EIGENBASIS", 0)

        def planned(design, _):
            whole = plan.Block(tuple(range(len(design.effects))))
            return [plan._without_hubs(design, whole, np.inf), whole]

        monkeypatch.setattr(engine, "plan_blocks", planned)
    return effect, h_of(blended()), blended(), list(range(8))


def at_known_variances(effect, draws=3000, pedigree=PEDIGREE, doses=None, **sampling):
    model = {
        "traits": TRAITS[:1],
        "coefficient_prior": {"sd": 3},
        "random": [effect | {"prior": {"value": 2}}],
        "residual": {"prior": {"value": 1}},
    }
    return fit(model, RECORDS, draws, pedigree, genotypes=doses or genotypes(), **sampling)


def exact_values(matrix):
    gain = 2 * matrix @ Z[SEEN].T @ np.linalg.inv(2 * Z[SEEN] @ matrix @ Z[SEEN].T + np.eye(6) + 9)
    return gain @ VALUES[0, SEEN], 2 * matrix - 2 * gain @ Z[SEEN] @ matrix


def exact_candidates(matrix, genomic):
    means, covariance = exact_values(matrix)
    slopes = genomic[np.ix_(NEW, GENOTYPED)] @ np.linalg.pinv(genomic[TWO], 1e-9)
    left = genomic[np.ix_(NEW, NEW)] - slopes @ genomic[np.ix_(GENOTYPED, NEW)]
    return slopes @ means[GENOTYPED], slopes @ covariance[TWO] @ slopes.T + 2 * left


def reopened(result):
    archive, joint = dump_fit(result)
    dataset = Dataset.from_bytes(Dataset.read(RECORDS, PEDIGREE, genotypes=genotypes()).to_bytes())
    return load_fit(archive, lambda ranges: [joint[start:stop] for start, stop in ranges], lambda: dataset)


@pytest.mark.slow
def test_values_and_reliabilities_of_the_fitted_and_of_candidates_are_exact(form):
    effect, matrix, genomic, levels = form
    result, (means, covariance) = reopened(at_known_variances(effect, 6000)), exact_values(matrix)
    assert_normal(result.effects("animal"), means[levels], covariance[np.ix_(levels, levels)])
    exact = 1 - covariance.diagonal()[levels] / (2 * matrix.diagonal()[levels])
    assert column(result, "animal", "reliability") == pytest.approx(exact, abs=0.04)

    means, covariance = exact_candidates(matrix, genomic)
    table = result.candidates(genotypes(NEW), pedigree=LATER).table
    assert_normal(table, means, covariance)
    exact = 1 - covariance.diagonal() / (2 * genomic.diagonal()[NEW])
    assert table.sort("level")["reliability"].to_numpy() == pytest.approx(exact, abs=0.04)

    gap, variance = means[0] - means[1], covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]
    later = {"pedigree": LATER, "genotypes": genotypes(NEW)}
    answer = result.predict([{"calf": "a8"}, {"calf": "a9"}], **later)
    assert answer.beats[0][1] == pytest.approx(stats.norm.cdf(gap / np.sqrt(variance + 2)), abs=0.02)
    assert "unseen_level" not in codes(answer)
    chances = result.select({"one": 1}, **later).candidates.sort("level")["probability"]
    assert chances[0] == pytest.approx(stats.norm.cdf(gap / np.sqrt(variance)), abs=0.03)


def test_the_mode_is_the_exact_mean_and_marker_effects_add_up_to_it(form):
    effect, matrix, genomic, levels = form
    result, means = reopened(at_known_variances(effect, method="mode")), exact_values(matrix)[0]
    assert column(result, "animal", "mean") == pytest.approx(means[levels], abs=1e-3)
    table = result.candidates(genotypes(NEW), pedigree=LATER).table.sort("level")
    assert table["mean"].to_numpy() == pytest.approx(exact_candidates(matrix, genomic)[0], abs=1e-3)
    assert table["sd"].is_null().all()

    effects = result.marker_effects()
    assert effects["frequency"].to_numpy() == pytest.approx(MEANS / 2)
    weight = (genomic[1, 1] - genomic[1, 2]) / (G[1, 1] - G[1, 2] + (genomic is not G) * 0.05 / 0.95)
    exact = weight * G[TWO] @ np.linalg.pinv(genomic[TWO], 1e-9) @ means[GENOTYPED]
    assert CENTRED[GENOTYPED] @ effects["effect"].to_numpy() == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("blend", "tune"), [(0, False), (0.3, False), (1, True)])
def test_blend_and_tune(blend, tune):
    options = KEEP_ALL | {"blend": blend, "tune": tune}
    effect = {"name": "animal", "column": "calf", "relationship": "single_step", "markers": options}
    found = column(at_known_variances(effect, method="mode"), "animal", "mean")
    assert found == pytest.approx(exact_values(h_of(blended(blend, tune)))[0], abs=1e-3)


def test_the_low_rank_form_is_the_mode_under_its_own_matrix_and_takes_no_full_run():
    effect = {"name": "animal", "column": "calf", "relationship": "single_step", "markers": KEEP_ALL | {"core": 3}}
    core = np.array(GENOTYPED)[np.random.default_rng(0).permutation(5)[:3]]
    matrix = blended()[:, core] @ np.linalg.solve(blended()[np.ix_(core, core)], blended()[core])
    np.fill_diagonal(matrix, blended().diagonal())
    result, means = at_known_variances(effect, method="mode"), exact_values(h_of(matrix))[0]
    assert column(result, "animal", "mean") == pytest.approx(means, abs=1e-3) and "low_rank" in codes(result)
    table = reopened(result).candidates(genotypes(NEW), pedigree=LATER).table.sort("level")
    assert table["mean"].to_numpy() == pytest.approx(exact_candidates(h_of(matrix), matrix)[0], abs=1e-3)
    with pytest.raises(InputError, match='only "method": "mode"'):
        at_known_variances(effect)


def test_random_probes_come_near_the_diagonal_of_h(monkeypatch):

    rng, size = np.random.default_rng(3), 400
    sires, dams = (np.array([rng.integers(child - 1) if child > 40 else -1 for child in range(size)]) for _ in "sd")
    alleles = rng.integers(0, 2, (size, 2, 800))
    for child in range(41, size):
        alleles[child] = [np.choose(rng.integers(0, 2, 800), alleles[one]) for one in (sires[child], dams[child])]
    records = {"calf": [f"a{n}" for n in range(size)], "one": rng.random(size)}
    doses = genotypes(list(range(0, size, 2)), alleles.sum(axis=1))
    dataset = Dataset.read(records, oracles.pedigree_rows(sires, dams), genotypes=doses)
    effect = {"name": "animal", "column": "calf", "relationship": "single_step"}
    model = parse_model({"traits": TRAITS[:1], "random": [effect]})
    exact = build_design(model, dataset).effects[0].structure
    monkeypatch.setattr(single_step, "MOST_IN_EIGENBASIS", 0)
    assert build_design(model, dataset).effects[0].structure.prior_diagonal == pytest.approx(exact.prior_diagonal, 1e-5)
    monkeypatch.setattr(corrections, "MOST_PROBES", 199)
    errors = build_design(model, dataset).effects[0].structure.prior_diagonal - exact.prior_diagonal
    assert 0 < errors.std() < 0.5 * np.std(exact.diagonal - exact.prior_diagonal)


@pytest.mark.parametrize("kind", ["gaussian", slow("t"), slow("binary"), slow("rank"), slow("censored")])
def test_a_variance_matches_importance_sampling(form, kind):
    (effect, matrix, *_), rng, size = form, np.random.default_rng(2), 300_000
    sds, values = oracles.half_t(1, size, rng), np.array([1.0, -0.5, 0.3, -1.2, 0.8, 2.0, -0.1])
    fitted = sds[:, None] * rng.multivariate_normal(np.zeros(8), matrix, size) @ Z.T + rng.standard_normal((size, 1))
    model = {"coefficient_prior": {"sd": 1}, "random": [effect | {"prior": {"half_t": 1}}]}
    trait, alive = {"name": "one", "type": kind}, np.arange(7) % 2 == 0
    if kind == "binary":
        weights, values = stats.norm.cdf(np.sign(values) * fitted), (values > 0).astype(int)
    elif kind == "rank":
        weights = stats.norm.cdf((fitted[:, [0, 2, 4]] - fitted[:, [1, 3, 6]]) / 2**0.5)
        trait, values = trait | {"event": "race"}, [1, 2, 1, 2, 1, None, 2]
    elif kind == "censored":
        weights = np.where(alive, stats.norm.sf(values - fitted), stats.norm.pdf(values - fitted))
        trait, model["residual"] = trait | {"censored": "alive"}, {"prior": {"value": 1}}
    else:
        weights, trait = stats.t.pdf(values - fitted, 4 if kind == "t" else np.inf), TRAITS[0]
        model["residual"] = {"prior": {"value": 1}} | ({"distribution": "t", "df": 4} if kind == "t" else {})
    records = RECORDS | {"one": values, "race": [1, 1, 2, 2, 3, 3, 3], "alive": alive}
    records = {name: np.delete(own, 5) for name, own in records.items()} if kind == "rank" else records
    result = fit(
        model | {"traits": [trait]}, records, 6000 if kind == "rank" else 1500, PEDIGREE, genotypes=genotypes()
    )
    assert_posterior(result, {"variance[animal,one]": sds**2}, weights.prod(axis=1))


@pytest.mark.slow
def test_two_traits_beside_a_pedigree_effect_match_their_marginal_likelihood(form):
    (effect, matrix, *_), rng, size = form, np.random.default_rng(1), 120_000
    genetic = oracles.two_by_two(*oracles.half_t(0.7, (2, size), rng), rng.uniform(-1, 1, size))
    residual = oracles.inverse_wishart(5, np.eye(2), size, rng)
    polygenic = {"name": "polygenic", "column": "calf", "relationship": "pedigree", "prior": {"value": 0.3}}
    model = {
        "traits": TRAITS,
        "coefficient_prior": {"sd": 3},
        "random": [polygenic, effect | {"prior": {"half_t": 0.7}}],
        "residual": {"prior": {"df": 5, "scale": 1}},
    }
    result, seen = fit(model, RECORDS, 3000, PEDIGREE, genotypes=genotypes()), ~np.isnan(VALUES.ravel())
    marginal = np.kron(genetic, Z @ matrix @ Z.T) + np.kron(residual, np.eye(7))
    marginal += np.kron(np.eye(2), 9 + 0.3 * Z @ A @ Z.T)
    exact = {
        "variance[animal,two]": genetic[:, 1, 1],
        "correlation[animal,one,two]": oracles.correlation_of(genetic),
        "variance[residual,two]": residual[:, 1, 1],
    }
    assert_posterior(result, exact, oracles.normal_likelihood(VALUES.ravel()[seen], marginal[:, seen][:, :, seen]))


@pytest.mark.slow
def test_a_candidates_curve_is_that_of_its_fitted_clone(form):
    model = {"traits": TRAITS[:1], "random": [form[0] | {"curve": {"column": "age", "order": 1}}]}
    result = fit(model, RECORDS, 300, PEDIGREE, genotypes=genotypes())
    fitted, candidate = result.effects("animal", level="a7", at=10), result.candidates(genotypes([7]), at=10).table
    assert candidate["mean"][0] == pytest.approx(fitted["mean"][0], abs=1e-4)
    assert candidate["sd"][0] == pytest.approx(fitted["sd"][0], rel=0.01)


@pytest.mark.parametrize("relationship", ["markers", "single_step"])
def test_copies_by_environment_know_candidates_too(relationship):
    main = {"name": "animal", "column": "calf", "relationship": relationship, "markers": KEEP_ALL}
    effects = [one | {"prior": {"value": 1}} for one in (main, main | {"name": "local", "by": "pen"})]
    model = {"traits": TRAITS[:1], "random": effects}
    result = reopened(fit(model, RECORDS, 500, PEDIGREE, genotypes=genotypes()))
    entrants = [{"calf": "a7", "pen": pen} for pen in (0, 1, "new")]
    fitted, again = (result.predict(entrants, genotypes=own).entrants for own in (None, genotypes([7])))
    assert [one.mean for one in again[:2]] == pytest.approx([one.mean for one in fitted[:2]], abs=1e-3)
    assert again[2].sd == pytest.approx(fitted[2].sd, rel=0.05)


def test_a_candidates_offspring_get_half_of_its_value_and_missing_calls_cost_reliability():
    effect = {"name": "animal", "column": "calf", "relationship": "single_step", "markers": KEEP_ALL}
    result, foal = at_known_variances(effect), {"id": "foal", "sire": "a8", "dam": "a9"}
    later = {"pedigree": [*LATER, foal], "genotypes": genotypes(NEW)}
    means = result.select({"one": 1}, candidates=["a8", "a9", "foal"], **later).candidates.sort("level")["index"]
    assert means[2] == pytest.approx(means[:2].mean(), abs=0.05)
    sparse = np.where(np.arange(30) % 3, np.nan, DOSES)
    whole, part = (result.candidates(genotypes([8], doses), pedigree=LATER) for doses in (DOSES, sparse))
    assert part.table["reliability"][0] < 0.7 * whole.table["reliability"][0] and "low_call_rate" in codes(part)


def test_the_order_of_the_samples_changes_no_draw(form):
    first, second = (at_known_variances(form[0], 10, doses=genotypes(rows)) for rows in (GENOTYPED, GENOTYPED[::-1]))
    assert first.effects("animal").equals(second.effects("animal"))


def test_a_polyploids_g_is_scaled_by_its_ploidy():
    effect = {"name": "animal", "column": "calf", "relationship": "markers", "markers": KEEP_ALL}
    doubled = genotypes(doses=2 * DOSES)
    result = at_known_variances(effect | {"ploidy": 4}, doses=doubled, method="mode")
    exact = exact_values(with_strangers(2 * G))[0]
    assert column(result, "animal", "mean") == pytest.approx(exact[[1, 3, 4, 5, 6, 7]], abs=1e-3)
    with pytest.raises(InputError, match="above a dose of 2"):
        at_known_variances(effect, doses=doubled)


@pytest.mark.parametrize(
    ("change", "doses", "words"),
    [
        ({}, genotypes() | {"id": list("vwxyz")}, "No genotyped individual is in"),
        ({}, genotypes() | {"id": ["A1", "a3", "a5", "a6", "a7"]}, "differ from one that is only by"),
        ({"relationship": "markers"}, genotypes() | {"id": list("vwxyz")}, "No individual of the effect"),
        ({"markers": {"core": 3, "blend": 0}}, genotypes(), "Raise `markers.blend`"),
        ({"markers": {"min_sample_call_rate": 1}}, genotypes([3, 5]), "Fewer than two"),
    ],
)
def test_refusals_name_their_cause(change, doses, words):
    with pytest.raises(InputError, match=words):
        at_known_variances({"name": "animal", "column": "calf", "relationship": "single_step"} | change, doses=doses)


def test_equations_too_dense_are_refused_before_g_is_made(monkeypatch):
    monkeypatch.setattr(feasibility, "MOST_DENSE_EQUATIONS", 30)
    monkeypatch.setattr("sampler.model.genomic.lapack.add_squares", None)
    model = {"traits": TRAITS, "random": [{"name": "animal", "column": "calf", "relationship": "markers"}]}
    with pytest.raises(InputError, match="entries of the equations"):
        fit(model, RECORDS, genotypes=genotypes())
