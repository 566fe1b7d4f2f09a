"""What a header suggests. It is only a hint, for where the values alone leave a doubt."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Hint = Literal[
    "place", "yield", "trait", "result", "individual", "sire", "dam", "rider", "group", "site", "time", "layout",
    "factor", "covariate", "handicap", "censored", "count", "number", "remark", "variety", "replicate", "duration",
    "block", "harm",
]  # fmt: skip

# A word that ends in * also matches longer ones.
_WORDS: dict[Hint, str] = {
    "place": "place placing placement rank ranking position pos finish finishing result plc platz rang plaats "
    "arrivee classement puesto posicion plassering placering misto 着順 名次 순위",
    "yield": "yield* yld gy milk ertrag opbrengst rendement rendimiento resa",
    "trait": "score* grade severity rating flavor flavour weight wt height ht diameter dbh length gain fat "
    "protein prot scs scc disease* lodging maturity quality survival gewicht poids peso",
    "result": "odds sp time seconds secs margin lengths prize earnings points grid qualifying mean avg average "
    "blup blue ebv gebv pred* fitted resid* index won win winner medal laps speed status",
    "individual": "id animal individual ind subject horse runner cow calf lamb pig dog bird fish tree plant gen "
    "geno genotype variety var cultivar cv line clone entry hybrid accession germplasm* item progeny player "
    "athlete team driver tier dier pferd paard cheval caballo sorte ras variete variedad",
    "sire": "sire father dad bull ram boar stallion male vater vader pere padre",
    "dam": "dam mother mum mom ewe sow mare female mutter moeder mere madre",
    "rider": "jockey rider trainer owner constructor reiter",
    "group": "herd flock farm farmer nest *nest judge consumer taster assessor observer litter pen cage tank "
    "family fam hys htd cg betrieb bedrijf troupeau",
    "site": "env* loc location* site station trial expt experiment study* county region ort standort lieu",
    "time": "year* yr season date day month week occasion harvest cut jahr jaar annee ano datum fecha",
    "layout": "rep reps replicat* block* blk bloc iblock row* range col column plot* wplot subplot bed wdh bloque",
    "factor": "sex gender parity lact* treatment* trt treat diet breed cross strain nitro* fert fertiliser "
    "fertilizer dose irrigation density spacing geschlecht geslacht sexe sexo",
    "covariate": "temp temperature precip* rain* altitude lat latitude lon longitude "
    "age dim weanage inbreeding heterosis alter leeftijd edad",
    "handicap": "carried draw barrier stall gate post handicap weight wt lb kg",
    "censored": "censored cens alive living",
    "count": "count n freq frequency number",
    "number": "no nr num obs record serial unnamed fold",
    "variety": "gen geno genotype variety var cultivar cv line clone entry hybrid accession germplasm* sorte variete",
    "replicate": "rep reps replicat* wdh",
    "block": "rep reps replicat* wdh block* blk bloc iblock bloque",
    "duration": "life* longevity survival time days age herdlife",
    "harm": "mastitis lame lameness diseased sick infected dead died death mortality stillborn stillbirth dystocia "
    "ketosis metritis scs scc severity",
    "remark": "note* comment* remark*",
}


@lru_cache(4096)
def _words(header: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    bare = "".join(letter for letter in unicodedata.normalize("NFD", spaced) if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare)))


def _matches(word: str, known: str) -> bool:
    if known.endswith("*"):
        return word.startswith(known[:-1])
    return word.endswith(known[1:]) if known.startswith("*") else word == known


def says(header: str, *hints: Hint) -> bool:
    return any(_matches(word, known) for hint in hints for known in _WORDS[hint].split() for word in _words(header))


def names_only(header: str, *hints: Hint) -> bool:
    """As `horse` and `horse_id` do, and `horse_weight` does not."""
    words = [word for word in _words(header) if word not in ("id", "name", "code", "no", "nr", "number")]
    return all(says(word, *hints) for word in words or _words(header) or [""])
