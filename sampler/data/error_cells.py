"""What a spreadsheet shows where a formula has failed, in the languages that Excel and LibreOffice come in."""

from __future__ import annotations

import polars as pl

# #N/A says that a look-up found nothing, and has always been a code for missing.
NOT_AVAILABLE = ("#N/A", "#NV", "#N/D", "#N/B", "#I/T", "#Н/Д", "#YOK", "#SAKNAS!", "#PUUTTUU!", "#HIÁNYZIK", "#Δ/Υ",
                 "#NENÍ_K_DISPOZICI", "#N/D!", "#N/DISP", "#NEDOSTUPNÝ")  # fmt: skip
# The others are a word in capitals that ends in ! or ?, as #DIV/0!, #¡VALOR! and #ИМЯ? do. #### is a narrow column.
ERROR = (
    r"^(?:#[¡¿]?\p{Lu}[\p{Lu}_./ ]+0?[!?]|#{3,}|(?:Err|Fehler|Errore?|Erro):\d{3}|#GETTING_DATA|#DĚLENÍ_NULOU|"
    + "|".join(NOT_AVAILABLE)
    + ")$"
)


def is_error(cells: pl.Series) -> pl.Series:
    return cells.str.contains(ERROR).fill_null(False)
