"""What all doubts share."""

from __future__ import annotations

from sampler.base.errors import Notice, Objection, Remedy
from sampler.model.spec.mixed import Doubt


def doubt(
    code: Doubt, message: str, unless: str, column: str, remedy: Remedy | None = None, is_absurd: bool = False
) -> Notice:
    """`unless` is the case in which all is well, as in "If the zeros are real"."""
    message = f"{message} {unless}, add {Remedy(field='overruled', value=[code])} to the model."
    if is_absurd:
        return Objection(code=code, message=message, remedy=remedy, location=column)
    return Notice(code=code, message=message, remedy=remedy)
