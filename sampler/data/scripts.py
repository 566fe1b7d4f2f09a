"""How likely a word is in Latin, Cyrillic, Japanese, Chinese or Korean script, to choose among a file's readings.

Detectors of encodings are trained on prose, and fail on a column of names, above all in capitals. These models know
only the shares of letters, and which characters each national standard ranks as common.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from math import log

Letter = tuple[str, float]  # its alphabet, and its probability within that
Script = Callable[[str], Letter]

_ODD = "odd", 1e-6
_CHANGE_OF_ALPHABET, _CAPITAL_WITHIN_WORD = 0.03, 0.01
_PER_MILLE = (
    100,
    85,
    85,
    72,
    65,
    58,
    52,
    48,
    45,
    44,
    36,
    30,
    30,
    26,
    26,
    20,
    17,
    17,
    17,
    16,
    16,
    13,
    12,
    9,
    9,
    8,
    6,
    5,
)
_CYRILLIC = dict.fromkeys("щэфёъїєґў", 3) | dict(zip("оеаинтсрвлкмдпуяыьгзбчйхжшюц", _PER_MILLE, strict=True))
_CYRILLIC |= {"і": 20}
# Of a Korean syllable's three parts, in Unicode's order.
_INITIALS = (12, 1, 7, 8, 1, 7, 6, 5, 0.3, 9, 0.5, 21, 8, 0.3, 3, 2, 2, 2, 7)
_VOWELS = (22, 5, 1, 0.1, 10, 4, 5, 0.5, 10, 2, 0.2, 1, 1, 7, 1, 0.2, 0.6, 1, 12, 1.5, 15)
_FINALS = {0: 54, 1: 5, 4: 14, 8: 8, 16: 4, 17: 2, 19: 1, 21: 10}


def log_likelihood(word: str, script: Script) -> float:
    letters = [("latin", 1 / 27) if letter.isascii() else script(letter) for letter in word]
    changes = sum(one != other for (one, _), (other, _) in pairwise(letters))
    capitals = sum(one.islower() and other.isupper() for one, other in pairwise(word))
    own = sum(log(probability) for _, probability in letters)
    return own + changes * log(_CHANGE_OF_ALPHABET) + capitals * log(_CAPITAL_WITHIN_WORD)


def western_log_likelihood(word: str) -> float:
    """Accents stand among plain letters, seldom in a row."""
    in_a_row = sum(not one.isascii() and not other.isascii() for one, other in pairwise(word))
    return log_likelihood(word, _western) + in_a_row * log(0.1)


def _western(letter: str) -> Letter:
    if letter in "\xa0°±µ€£’‘“”„«»´–—…×·½¼¾²³ºª®©™§¿¡‰•":
        return "latin", 1 / 100
    return ("latin", 1 / 40) if letter.isalpha() and letter not in "ƒˆ" else ("latin", 1e-4)


def cyrillic(letter: str) -> Letter:
    if letter in "\xa0№«»–—°":
        return "cyrillic", 1 / 300
    return ("cyrillic", _CYRILLIC[letter.lower()] / 1000) if letter.lower() in _CYRILLIC else _ODD


def japanese(letter: str) -> Letter:
    if "ぁ" <= letter <= "ー":
        return "kana", 1 / 100
    if "｡" <= letter <= "ﾟ":
        return "narrow kana", 1 / 70
    alphabet, probability = _ideograph(letter, "euc_jp", b"\xb0\xa1", b"\xcf\xd3", 2965)
    return alphabet, 0.8 * probability  # kana take the rest


def simplified_chinese(letter: str) -> Letter:
    own = _ideograph(letter, "gb2312", b"\xb0\xa1", b"\xd7\xf9", 3755)
    return own[0], max(own[1], traditional_chinese(letter)[1] / 10)  # GBK also serves for those


def traditional_chinese(letter: str) -> Letter:
    return _ideograph(letter, "big5", b"\xa4\x40", b"\xc6\x7e", 5401)


def korean(letter: str) -> Letter:
    if not "가" <= letter <= "힣":
        return _sign(letter)
    initial, rest = divmod(ord(letter) - ord("가"), 21 * 28)
    return "hangul", _INITIALS[initial] * _VOWELS[rest // 28] * _FINALS.get(rest % 28, 0.1) / 100**3


def _ideograph(letter: str, standard: str, first: bytes, last: bytes, n_common: int) -> Letter:
    if not "一" <= letter <= "鿿":
        return _sign(letter)
    code = letter.encode(standard, "ignore")
    return "han", 0.95 / n_common if first <= code <= last else 0.05 / 5000 if code else 1e-7


def _sign(letter: str) -> Letter:
    is_usual = "\u3000" <= letter <= "〕" or "！" <= letter <= "～" or letter in "・·℃○△×"
    return ("sign", 1 / 500) if is_usual else ("odd", 1e-8)
