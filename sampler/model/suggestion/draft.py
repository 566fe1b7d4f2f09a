"""A model while it is put together, with the reason for each choice."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, Field

from sampler.model.spec.mixed import ABILITY, RESIDUAL
from sampler.model.suggestion.columns import Grouping
from sampler.model.suggestion.decomposition import Part
from sampler.model.suggestion.traits import safe_name

Kind = Literal["trait", "individual", "relationship", "fixed", "covariate", "random", "residual", "left_out"]


class Reason(BaseModel):
    code: str = Field(description="The part of the model that it is about, or `left_out`.")
    message: str
    columns: list[str] = []


@dataclass
class Draft:
    fixed: list[str] = field(default_factory=list)
    covariates: list[str | dict[str, Any]] = field(default_factory=list)
    random: list[dict[str, Any]] = field(default_factory=list)
    more: dict[str, Any] = field(default_factory=dict)
    reasons: list[Reason] = field(default_factory=list)

    def say(self, kind: Kind, about: Grouping, message: str) -> None:
        self.reasons.append(Reason(code=kind, message=message, columns=list(about.names)))

    def leave_out(self, about: Grouping, why: str) -> None:
        self.say("left_out", about, f"{about.words} is not used: {why}.")

    def add_effect(self, about: Grouping, why: str, kind: Kind = "random", **fields: Any) -> dict[str, Any]:
        name = safe_name(fields.pop("name", " by ".join(about.names)))[:90]
        while name in (RESIDUAL, ABILITY, *(effect["name"] for effect in self.random)) or name.endswith(".maternal"):
            name += " effect"
        self.random.append({"name": name, "column": about.names[0] if len(about.names) == 1 else list(about.names)})
        self.random[-1] |= fields
        self.say(kind, about, why)
        return self.random[-1]

    def is_used(self, name: str) -> bool:
        return any(name in reason.columns for reason in self.reasons)


def about(part: Part) -> str:
    return f"about {part.share:.0%} of the variation" if part.share >= 0.01 else "under 1% of the variation"
