"""What the check of a model tells its user."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field

from sampler.base.errors import InputError, Notice

Code = Literal["left_out", "interaction", "drift", "bend", "unequal_spread", "outliers", "skew", "upsets"]
POOR_FIT = "poor_fit"


class Picture(BaseModel):
    """Points that would lie near `expected` if the model were right."""

    caption: str
    x: list[float]
    y: list[float]
    expected: list[float]
    along: str | None = Field(default=None, description="What x measures. Null where the points have `labels`.")
    labels: list[str] | None = None


class Finding(BaseModel):
    code: Code
    trait: str
    columns: list[str] = []
    rows: list[int] = Field(default=[], description="In the file of records, the most extreme first.")
    size: float = Field(description="A share of the variance or of the records, a relative SD, or the skewness.")
    serious: bool = Field(description="Whether it is large enough to make the results doubtful.")
    message: str
    remedy: str
    model: dict[str, Any] | None = Field(default=None, description="With this remedy, if a model can hold it.")
    picture: Picture | None = None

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
        """For programs that read only the warnings."""
        serious = [f"{one.message} {one.remedy}" for one in self.findings if one.serious]
        message = f"The model does not fit the records well. {' '.join(serious[:3])}"
        return [Notice(code=POOR_FIT, message=message)] if serious else []
