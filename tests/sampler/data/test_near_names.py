"""Guesses at what a misspelt name was meant to be."""

import polars as pl
import pytest

from sampler.data.near_names import did_you_mean

IDS = pl.Series(["Savabeel", "Zoë's Star", "00712", "NL1001", "NL1002", "C238", "(.*)"])
NAMES = pl.Series([None, None, None, None, None, "Golden Sixty", None])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[("Savabel", "Savabeel"), ("Svaabeel", "Savabeel"), ("zoes star", "Zoë's Star"), ("712", "00712")],
        *[("Golden Sixtie", "C238"), ("NL1003", None), ("Frankel", None), ("?", None), ("", None)],
    ],
)
def test_only_one_clear_neighbour_is_suggested(typed, meant):
    assert did_you_mean(pl.Series([typed]), IDS, NAMES) == (f" Did you mean '{meant}' for '{typed}'?" if meant else "")
