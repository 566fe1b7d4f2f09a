"""Where the chains of a fit begin, if it continues an earlier one.

Each chain takes the last kept draw of its namesake, and of no other. So the chains stay independent, they disagree as
much as the earlier ones did, and R-hat still compares runs that began far apart. The warm-up is run in full.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sampler.base.archive import pack, unpack
from sampler.fitting.analysis import Analysis
from sampler.fitting.carried import Carried
from sampler.fitting.finished import Fit, posterior_of
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.gibbs.chain import Chain
from sampler.model.layout import Layout
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from sampler.posterior.earlier import FIRST_RELEASE


def continued_sampling(earlier: Sampling, given: Sampling | None, has_new_model: bool) -> Sampling:
    """The earlier settings, but for those given. As in an extension, a new `target_ess` ends a fixed length."""
    changes = given.model_dump(exclude_unset=True) if given else {}
    reset = ["warmup"] * has_new_model + ["draws"] * ("target_ess" in changes)
    return earlier.model_copy(update=dict.fromkeys(reset) | changes)


def starts_from(earlier: Fit, analysis: Analysis) -> bytes:
    """All that the new chains need of the earlier fit. Those that find nothing here start afresh."""
    states: dict[str, np.ndarray] = {}
    if isinstance(analysis, MixedAnalysis) and _can_be_carried(earlier, analysis):
        posterior = posterior_of(earlier)
        n_chains, n_draws = posterior.joint.dispersion.shape[:2]
        for number in range(min(n_chains, analysis.sampling.n_chains)):
            layout, arrays = Carried.of_draw(posterior, (number + 1) * n_draws - 1).stored()
            states[str(number)] = np.frombuffer(pack("start", {"layout": layout}, arrays), np.uint8)
    return pack("set of starting values", {}, states)


def started(analysis: Analysis, number: int, starts: bytes) -> Chain:
    chain, states = analysis.chain(number), unpack("set of starting values", starts)[1]
    if isinstance(analysis, MixedAnalysis) and str(number) in states:
        header, arrays = unpack("start", states[str(number)].tobytes())
        Carried.restore(header["layout"], arrays).into(analysis.design, chain.state, chain.rng)
    return chain


def _can_be_carried(earlier: Fit, analysis: MixedAnalysis) -> bool:
    """No sweep moves what a model holds fixed, such as a known variance. So the parts they share must be alike."""
    if not isinstance(earlier.model, MixedModel):
        return False
    if earlier.summary.version == FIRST_RELEASE and not analysis.engine.can_continue(revision=0):
        return False
    old, new = _parts(earlier.model, posterior_of(earlier).layout), _parts(analysis.model, analysis.design.layout)
    return all(old[key] == new[key] for key in old.keys() & new.keys())


def _parts(model: MixedModel, layout: Layout) -> dict[tuple[str, ...], Any]:
    parts: dict[tuple[str, ...], Any] = {("traits",): [(trait.name, trait.type) for trait in model.traits]}
    parts["residual",] = model.residual
    parts["splines",] = [term for term in model.covariate_terms() if term.smooth]
    parts |= {("effect", effect.name): effect for effect in model.random}
    return parts | {
        ("class", own.name): (own.free_variances, own.free_pairs) for own in layout.residual_classes.values()
    }
