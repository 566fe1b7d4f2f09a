"""A model that the data cannot identify, as a finding, with the parameters that only the priors have settled."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from sampler.model.design import Design
from sampler.model.spec.mixed import RESIDUAL
from sampler.model.unidentified import Confounding, unidentified
from sampler.posterior.adequacy import mending
from sampler.posterior.adequacy.mending import Fault
from sampler.posterior.adequacy.report import Finding

OF_EFFECTS = ("variance", "share", "covariance", "correlation", "time_scale")


def left_to_priors(design: Design, trait: int, parameters: Collection[str]) -> Iterator[Fault]:
    for one in unidentified(design, trait):
        finding = Finding(
            code="unidentified",
            trait=one.trait,
            columns=one.effect.columns,
            parameters=[name for name in parameters if _is_affected(name, one, design)],
            size=1.0,
            serious=True,
            message=one.message,
            remedy=one.remedy,
        )
        yield finding, mending.without_effect(design, trait, one.effect.name)


def _is_affected(parameter: str, fault: Confounding, design: Design) -> bool:
    kind, _, inside = parameter.removesuffix("]").partition("[")
    parts = inside.split(",")
    effect, traits = (parts[0].removesuffix(".maternal"), parts[1:]) if kind in OF_EFFECTS else (None, parts[:1])
    if traits and not any(one == fault.trait or one.startswith(f"{fault.trait}@") for one in traits):
        return False
    tangled = {fault.effect.name, fault.twin}
    if effect:
        # The residual is a liability's unit, so all its variances go with that.
        is_unit = fault.twin == RESIDUAL and any(
            one.is_liability for one in design.layout.traits if one.name == fault.trait
        )
        return effect in tangled or (kind == "share" and not fault.twin) or (kind == "variance" and is_unit)
    genetic = [one for one in design.layout.effects if one.role]
    if kind == "repeatability":
        is_lasting = any(one.columns == fault.effect.columns for one in genetic)
        return not fault.twin or (is_lasting and fault.twin == RESIDUAL)
    return kind.endswith("heritability") and (not fault.twin or any(one.name in tangled for one in genetic))
