"""Places and dead heats as results are written round the world: 2nd, 2e, 2º, 2着, 第二名, =2, 2 ex aequo."""

from __future__ import annotations

import re
import unicodedata

import polars as pl

from sampler.base.arrays import Ints

_ORDINAL = (
    r"st|nd|rd|th|\.|er|ère|ere|re|e|ème|eme|ste|de|te[rs]?|\.?[ºª°]|\.?ᵉʳ?|:[ae]|\.er|-?(?:[ыои]?й|[ао]?я|о?е)|ος|η"
    r"|着|位|名|等|위|등|착"
)
_PLACE_WORD = r"place|platz|plaats|plass|plats|lugar|puesto|posto|sija|miejsce|místo|hely|место|місце"
_DEAD_HEAT = (
    r"=|\*|T|D\.?H\.?|dead[ -]?heat|tied?|joint|eq(?:ual)?|ex[ .-]?(?:aequo|æquo|equo|aeq\.?)|totes rennen|tR|gedeeld"
    r"|empat(?:e|ado|ada)|pari merito|a\.?p\.?m\.?|död[at]t? lopp|dødt l[øo][bp]|delad|delt|jaettu|holtverseny"
    r"|平頭馬|平头马|同着|同|並列|并列|タイ|공동|동착"
)
_TIED = rf"[(\[]?(?:{_DEAD_HEAT})[)\]]?"
# Its one group is the number.
PLACE = (
    rf"(?i)^(?:{_TIED}-?\s*)?(?:(?:第|제|#|№|{_PLACE_WORD})\s*)?(\d+(?:[.,]\d+)?)"
    rf"\s*(?:{_ORDINAL})?\s*(?:{_PLACE_WORD})?\s*(?:{_TIED})?$"
)
_TITLES = {
    "冠軍": "1",
    "冠军": "1",
    "優勝": "1",
    "亞軍": "2",
    "亚军": "2",
    "準優勝": "2",
    "季軍": "3",
    "季军": "3",
    "殿軍": "4",
}
_HAN = ["", *"一二三四五六七八九"]
_HAN_NUMBERS = {
    ("" if n < 10 else "十" if n < 20 else _HAN[n // 10] + "十") + _HAN[n % 10]: str(n) for n in range(1, 100)
}
_ROMAN_UNITS = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
_ROMAN_NUMBERS = {"X" * (n // 10) + _ROMAN_UNITS[n % 10]: str(n) for n in range(1, 40)}
MOST_SPELLINGS = 2000


def plain_places(cells: pl.Series) -> pl.Series:
    """The number alone, where a cell is a place in a spelling that we know. Other cells stay as they are."""
    odd = cells.filter(~cells.str.contains(r"^[-+]?[0-9.,:]+$")).unique()
    if 0 < len(odd) <= MOST_SPELLINGS:
        # Alone, a V or an X is a code.
        is_roman = {"I", "II"} <= {re.sub(r"\W.*", "", cell) for cell in odd}
        spelt = pl.Series([_in_digits(cell, is_roman) for cell in odd], dtype=pl.String)
        cells = cells.replace(odd, spelt.str.extract(PLACE).fill_null(odd))
    return cells.str.extract(PLACE).fill_null(cells)


def _in_digits(cell: str, is_roman: bool) -> str:
    cell = "".join(
        unicodedata.normalize("NFKC", sign) if sign.isnumeric() else sign for sign in _TITLES.get(cell, cell)
    )
    cell = re.sub(r"\d", lambda digit: str(int(digit[0])), cell)
    cell = re.sub(f"[十{''.join(_HAN)}]+", lambda word: _HAN_NUMBERS.get(word[0], word[0]), cell)
    return re.sub(r"\b[IVX]+\b", lambda word: _ROMAN_NUMBERS.get(word[0], word[0]), cell) if is_roman else cell


def inferred_places(cells: pl.Series, events: Ints) -> dict[str, str]:
    """The number of each further spelling that the results themselves show to be a place. `3 DQ` is none.

    `cells` is null for those who have no place.
    """
    parts = cells.str.extract_groups(
        r"^(?<before>[^0-9]*)(?<number>[0-9]{1,3})(?<after>[^0-9]*|\s*[-–/]\s*[0-9]{1,3})$"
    )
    rows = parts.struct.unnest().with_columns(cell=cells, event=events).drop_nulls("number")
    rows = rows.with_columns(
        place=pl.col("number").cast(pl.Int64),
        last=pl.col("after").str.extract("([0-9]+)").cast(pl.Int64),
        affix=pl.col("before") + " " + pl.col("after"),
    )
    place, last, n_level = pl.col("place"), pl.col("last"), pl.len().over("event", "cell")
    # An ending: most cells have one, each place has its own, and beyond the first few places they recur.
    is_affixed = (pl.col("affix") != " ") & last.is_null() & ~pl.col("before").is_in(["-", "−", "+"])
    is_usual = pl.len().over("cell") > pl.len().over("place") / 2
    recurs = (place <= 6) | (place.filter(is_affixed).n_unique().over("affix") > 1)
    is_ending = is_affixed & is_usual & recurs & (is_affixed.sum() > cells.count() / 2) & (place == 1).any()
    # A dead heat's mark: all who have it share their place, and the places that they fill go to nobody else.
    following = place.unique().sort().shift(-1).gather(place.rank("dense") - 1).over("event")
    rows = rows.with_columns(n_level=n_level, n_placed=pl.len().over("event", "place"), following=following)
    n_level, following = pl.col("n_level"), pl.col("following")
    fills = (n_level > 1) & (n_level == pl.col("n_placed")) & (following == place + n_level).fill_null(True)
    is_mark = is_affixed & fills.all().over("affix") & following.is_not_null().any().over("affix")
    is_span = (last == place + n_level - 1) & (n_level > 1)  # 3-4
    is_out_of = pl.col("after").str.contains("/") & (last >= place) & (last.n_unique().over("event") == 1)  # 3/12
    is_place = (is_ending | is_mark | is_span | is_out_of).fill_null(False)
    found = rows.with_columns(is_place=is_place).filter(pl.col("is_place").all().over("cell"))
    return dict(found.select("cell", "number").unique(maintain_order=True).rows())
