"""What release 0.1.0 stored, beyond what its data folder in tests/service/stored holds."""

import numpy as np
import pytest

from sampler.base.archive import DamagedArchiveError, pack, unpack
from sampler.data.dataset import Dataset
from sampler.fitting import prepare as preparing
from sampler.fitting.stored import dump_fit, load_fit
from sampler.gibbs.chain import pooled_tallies
from sampler.gibbs.schedule import Schedule
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from tests.oracles import codes, fit, matrix_rows
from tests.sampler.gibbs.test_measurements import PEDIGREE, RECORDS, TRAITS, A

MATRIX = matrix_rows(4 * A)
ANIMAL = {"name": "animal", "column": "calf", "relationship": "pedigree"}


def test_stored_heritabilities_are_corrected_and_what_cannot_be_is_marked():
    model = {"traits": TRAITS[:1], "random": [ANIMAL | {"relationship": "matrix", "maternal": "dam"}]}
    result = fit(model, RECORDS, 20, relationship=MATRIX)
    archive, joint = dump_fit(result)
    header, arrays = unpack("fit", archive)
    kept = [index for index, name in enumerate(header["draws"]) if "_heritability" not in name]
    header["draws"], arrays["draws"] = [header["draws"][index] for index in kept], arrays["draws"][kept]
    header["summary"] |= {"version": "0.1.0", "parameters": [header["summary"]["parameters"][index] for index in kept]}
    arrays["draws"][0] = header["summary"]["parameters"][0]["mean"] = 0.123
    for name in ("diagonals", "unrelated_diagonal", "usual_groups"):
        del header["layout"]["effects"][0][name]

    def read(ranges):
        return [joint[start:stop] for start, stop in ranges]

    stored = load_fit(pack("fit", header, arrays), read, lambda: Dataset.read(RECORDS, None, MATRIX))
    assert stored.summary.parameters == result.summary.parameters
    assert codes(stored) == [*codes(result), "outdated_reliabilities", "outdated_variances"]


def test_a_stored_ability_of_maternal_grandsires_takes_their_draws_and_not_the_sires():
    rng = np.random.default_rng(1)
    records = {"y": rng.normal(size=90), "sire": np.arange(90) % 5, "mgs": rng.integers(0, 8, 90)}
    random = [{"name": name, "column": name, "role": "sire"} for name in ("mgs", "sire")]
    archive, joint = dump_fit(fit({"traits": [{"name": "y", "type": "gaussian"}], "random": random}, records, 50))
    header, arrays = unpack("fit", archive)
    header["summary"]["version"] = "0.1.0"
    ability, mgs = (f"effects/{header['effects'].index(name)}" for name in ("ability", "mgs"))
    stored = load_fit(
        pack("fit", header, arrays | {ability: arrays[mgs]}),
        lambda ranges: [joint[start:stop] for start, stop in ranges],
        lambda: Dataset.read(records),
    )
    assert stored.effects("ability", base=["1"]).equals(stored.effects("mgs", base=["1"]))
    assert stored.select(effect="ability").candidates.equals(stored.select(effect="mgs").candidates)
    assert stored.select().candidates.equals(stored.select(effect="sire").candidates)


def earlier_checkpoint(random):
    sampling = Sampling(seed=1, warmup=30, draws=10)
    analysis = preparing.prepare(
        MixedModel(traits=TRAITS, random=random), sampling, Dataset.read(RECORDS, PEDIGREE, MATRIX)
    )
    chain = analysis.chain(0)
    chain.advance(Schedule.first(sampling))
    header, arrays = unpack("checkpoint", chain.checkpoint())
    del header["revision"], header["behind"]
    kept = {name: values for name, values in arrays.items() if not name.startswith(("tallies/", "state/tuning/"))}
    return analysis, pack("checkpoint", header, kept)


def test_an_earlier_chain_learns_what_it_lacks_in_steps_and_keeps_its_draws():
    analysis, checkpoint = earlier_checkpoint([ANIMAL])
    at_once, in_steps = analysis.chain(0, checkpoint), analysis.chain(0, checkpoint)
    trace, n_steps = at_once.trace, 0
    while not in_steps.catch_up(lambda: True):
        in_steps, n_steps = analysis.chain(0, in_steps.checkpoint()), n_steps + 1
    reliabilities = analysis.engine.reliability.estimates(pooled_tallies([at_once]))
    assert n_steps == 230 and np.array_equal(in_steps.state.locations, at_once.state.locations)
    assert at_once.iteration == 40 and np.array_equal(at_once.trace, trace) and reliabilities[:16].min() > 0


def test_tuning_of_another_shape_is_learnt_again():
    analysis, _ = earlier_checkpoint([ANIMAL])
    chain = analysis.chain(0)
    chain.advance(Schedule.first(analysis.sampling))
    header, arrays = unpack("checkpoint", chain.checkpoint())
    restored = analysis.chain(0, pack("checkpoint", header, arrays | {"state/tuning/block/0/axes": np.ones(1)}))
    blank = restored.state.tuning["block/0/axes"].copy()
    restored.advance(Schedule.first(analysis.sampling).model_copy(update={"draws": 12}))
    assert restored.iteration == 42 and not np.array_equal(restored.state.tuning["block/0/axes"], blank)


def test_a_chain_whose_posterior_has_changed_is_not_continued():
    analysis, checkpoint = earlier_checkpoint([ANIMAL | {"relationship": "matrix"}])
    with pytest.raises(DamagedArchiveError, match="earlier release"):
        analysis.chain(0, checkpoint)
