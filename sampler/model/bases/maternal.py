"""Two values for each individual and trait: one acts in its own records, and one in its offspring's."""

from __future__ import annotations

from sampler.model.bases import Basis, Part

MATERNAL, UNKNOWN_DAM = ".maternal", "0"


class Maternal(Basis):
    def __init__(self, columns: list[str], dams: list[str], groups: list[str]) -> None:
        super().__init__([Part("", columns), Part(MATERNAL, dams, [UNKNOWN_DAM, *groups])])
