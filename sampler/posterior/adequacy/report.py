"""What the check of a model tells its user."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field

from sampler.base.errors import InputError, Notice

Code = Literal[
    "left_out", "interaction", "drift", "bend", "unequal_spread", "outliers", "skew", "upsets", "unidentified"
]
POOR_FIT = "poor_fit"
SERIOUS_MOVE, MOVES = 0.25, (0.03, 0.1)  # of a share: by this part of itself, kept within these bounds
SERIOUS_CORRELATION, SERIOUS_WIDENING = 0.95, 1.25  # a twentieth of the gain is lost; a 95% interval holds 88%
SERIOUS_NARROWING = 0.67  # intervals that are too wide do less harm


class Picture(BaseModel):
    """Points that would lie near `expected` if the model were right."""

    caption: str
    x: list[float]
    y: list[float]
    expected: list[float]
    along: str | None = Field(default=None, description="What x measures. Null where the points have `labels`.")
    labels: list[str] | None = None


class Impact(BaseModel):
    """What mending a fault would do to the results of those who are judged. It is an estimate, made without a refit."""

    parameter: str | None = Field(description="Their heritability or share. Null if the variances are known.")
    now: float | None
    mended: float | None
    correlation: float = Field(description="Of their values now with those after mending.")
    widening: float = Field(description="Their real errors over the stated ones, for the worst quarter of them.")

    @property
    def moves_share(self) -> bool:
        if self.now is None or self.mended is None:
            return False
        least, most = MOVES
        return abs(self.mended - self.now) >= min(max(SERIOUS_MOVE * max(self.now, self.mended), least), most)

    @property
    def moves_intervals(self) -> bool:
        return not SERIOUS_NARROWING < self.widening < SERIOUS_WIDENING

    @property
    def is_serious(self) -> bool:
        return self.moves_share or self.correlation < SERIOUS_CORRELATION or self.moves_intervals

    def in_words(self, judged: str) -> str:
        if not self.is_serious:
            return f"Mending it should change the results for '{judged}' little."
        what = "heritability" if str(self.parameter).startswith("heritability") else f"share of '{judged}'"
        effects = []
        if self.moves_share:
            effects.append(f"move the {what} from {self.now:.2f} to about {self.mended:.2f}, or further")
        if self.correlation < SERIOUS_CORRELATION:
            effects.append(f"change the order of '{judged}' (to a correlation of about {self.correlation:.2f})")
        if self.moves_intervals:
            effects.append(f"make many intervals of '{judged}' about {self.widening:.1f} times as wide")
        return f"Mending it would {', and '.join(effects)}."


class Finding(BaseModel):
    code: Code
    trait: str
    columns: list[str] = []
    rows: list[int] = Field(default=[], description="In the file of records, the most extreme first.")
    parameters: list[str] = Field(default=[], description="For `unidentified`: those that only the priors settle.")
    size: float = Field(description="A share of the variance or of the records, a relative SD, or the skewness.")
    serious: bool = Field(default=False, description="Whether mending it would change the results much.")
    impact: Impact | None = Field(default=None, description="Null if it cannot be estimated.")
    message: str
    remedy: str
    model: dict[str, Any] | None = Field(default=None, description="With this remedy, if a model can hold it.")
    picture: Picture | None = None

    def weigh(self, impact: Impact | None, judged: str | None, is_large: bool) -> None:
        """With nobody to judge, its size decides."""
        self.impact, self.serious = impact, impact.is_serious if impact else is_large
        self.message += f" {impact.in_words(judged)}" if impact and judged else ""

    def in_words(self, number: int) -> str:
        return f"Finding {number} ({'serious' if self.serious else 'small'}): {self.message} {self.remedy}"


class Adequacy(BaseModel):
    findings: list[Finding] = Field(default=[], description="The serious ones first.")
    model: dict[str, Any] | None = Field(default=None, description="With the remedies of all the findings.")
    notes: list[str] = Field(default=[], description="What was looked at, and what was not.")

    def mended(self, finding: int | None = None) -> dict[str, Any]:
        """The model with all the remedies, or with that of one finding, counted from 1."""
        if finding is not None and not 1 <= finding <= len(self.findings):
            message = f"There is no finding {finding}. The check of this model has {len(self.findings) or 'none'}."
            raise InputError("unknown_finding", message, "finding")
        if model := self.model if finding is None else self.findings[finding - 1].model:
            return model
        remedies = [one.remedy for one in (self.findings if finding is None else [self.findings[finding - 1]])]
        raise InputError("nothing_to_mend", " ".join(["The check has no other model to offer.", *remedies]), "finding")

    def warnings(self) -> list[Notice]:
        """For programs that read only the warnings. What is unidentified had its own before the fit."""
        serious = [f"{one.message} {one.remedy}" for one in self.findings if one.serious and one.code != "unidentified"]
        message = f"The model does not fit the records well. {' '.join(serious[:3])}"
        return [Notice(code=POOR_FIT, message=message)] if serious else []
