"""What breeders call an individual, its parents and a parent that nobody knows, in their own languages.

Words are compared without case, accents, spaces or punctuation.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

import polars as pl

# In each role an earlier word wins: beside `Vater`, a `Hengst` is the individual and not its sire.
_ROLES = {
    "id": """
        animal individual ind indiv iid progeny offspring child calf lamb foal kid piglet puppy horse dog cow line
        variety cultivar genotype clone tree plant seedling accession germplasm entry
        dier nakomeling kalf veulen paard koe hond tier nachkomme kalb fohlen pferd kuh hund sorte
        individu produit descendant veau poulain cheval vache chien variété individuo hijo cría ternero caballo vaca
        variedad genotipo filho bezerro cavalo variedade soggetto animale figlio cavallo vacca varietà
        dyr djur individ afkom avkom avkomma hest häst eläin yksilö hevonen gripur hross
        zwierzę osobnik potomek koń krowa zvíře zviera jedinec kůň kráva állat egyed hayvan birey životinja grlo žival
        животное особь потомок лошадь корова сорт тварина животно ζώο
        個体 動物 産駒 子牛 馬 个体 個體 动物 后代 後代 개체 동물 ternak حيوان""",
    "sire": """
        sire father dad pat pid maleparent parentmale paternal paternalparent pollenparent pollendonor parent1 male
        vader vater père pare padre pai far fader isä faðir isa ojciec otec oče otac apa tată baba tėvas tēvs
        отец батько баща отац πατέρας 父 父親 父亲 父本 父馬 父系 父牛 父畜 花粉親 아비 부 부마 아버지
        ayah bố cha พ่อ أب الأب پدر אב
        parentmâle progenitormasculino parentalmasculino genitormasculino genitoremaschile
        stallion bull ram boar hengst stier bulle étalon taureau semental toro touro garanhão stallone
        hingst tyr tjur ogier buhaj 種雄牛 種牡馬 pejantan""",
    "dam": """
        dam mother mum mom mat mid femaleparent parentfemale maternal maternalparent seedparent parent2 female
        moeder mutter mère madre mãe mor moder emä móðir ema matka mati majka anya mamă anne ana motina māte
        мать мати майка мајка μητέρα 母 母親 母亲 母本 母馬 母系 母牛 母畜 種子親 어미 모 모마 어머니
        induk ibu mẹ แม่ أم الأم مادر אם
        parentfemelle progenitorfemenino parentalfemenino genitorfeminino genitorefemminile
        mare merrie stute jument yegua égua fattrice""",
    "dam_sire": """
        damsire damssire sireofdam broodmaresire mgs maternalgrandsire maternalgrandfather
        moedersvader muttervater muttersvater vaterdermutter pèredemère pèredelamère grandpèrematernel abuelomaterno
        padredelamadre avômaterno nonnomaterno morfar emänisä móðurfaðir ojciecmatki otecmatky отецматери
        母父 母の父 母父馬 外祖父 외조부""",
}
# Cases that these languages use after "number" or "name".
_GENITIVES = {
    "id": "tieres zwierzęcia osobnika zvířete eläimen животного тварини",
    "sire": "sires vaters fars faderns isän föður ojca otce otca отца батька",
    "dam": "mors moderns emän móður matki matky матери матері",
}
_LABELS = """
    id identifier identity ident no nr num number code name tag eartag reg registration accession
    nummer naam levensnummer lebensnummer ohrmarke nom numéro nombre nome código codice matricola registro identifiant
    navn namn nimi tunnus númer numer nazwa číslo jméno kód azonosító номер кличка код имя
    名 番号 名号 登録番号 号 號 编号 編號 名称 耳号 번호 명"""
_LINKS = "of the van de des der du del dela della do da di"

_NOT_KNOWN = (
    r"unknown|unkown|unkn?|ukn|unidentified|unrecorded|unregistered|unspecified|undefined|undetermined|missing|nodata"
    r"|norecords?|noinfo(?:rmation)?|not(?:known|recorded|available|given|stated|specified|registered|applicable)"
    r"|onbekende?|nietbekend|unbekannte?r?|nichtbekannt|keineangaben?|ohneangaben?|fehlt|inconnue?s?"
    r"|non(?:connue?|renseignee?|disponible|not[oa]|disponibile)|desconocid[oa]|sin(?:datos?|registro|informacion)"
    r"|noconsta|noregistrad[oa]|desconhecid[oa]|naoinformad[oa]|sem(?:registro|informacao)|desconegu(?:t|da)"
    r"|sconosciut[oa]|ignot[oa]|ukendt|ukjent|okand|tuntematon|eitiedossa|oþekkt(?:ur)?|teadmata|nezinom(?:as|a)|nezinams"
    r"|nieznan[yae]|brak(?:danych)?|neznam[yae]|neuveden[oa]?|nepoznat[aoi]?|neznana?|ismeretlen|necunoscuta?|bilinmiyor"
    r"|неизвест(?:ен|на|но|ныи|ная)|нетданных|нетсведении|неуказан[ао]?|невідом(?:о|ии|а)|αγνωστ(?:ος|ο|η)"
    r"|不明|不詳|不详|未知|未詳|未登録|无记录|無記錄|なし|无|無|미상|불명|모름|없음|알수없음|tidakdiketahui|khongro|مجهول|غيرمعروف"
    r"|open(?:ly)?pollinat(?:ed|ion)|windpollinated|(?:pollen|poly)mix|(?:mixed|bulk)pollen|polycross"
    r"|freiabgebluht|freieabblute|pollinisationlibre|polinizacion(?:libre|abierta)|自然交雑|放任受粉|свободноеопыление"
)
# Each in one language, or Noema and Semana would be among them.
_NO_PARENT = (
    r"no(?:sire|dam|father|mother|parents?)|(?:sin|senza)(?:padre|madre)|sem(?:pai|mae)|sans(?:pere|mere|parents?)"
    r"|geen(?:vader|moeder)|(?:keine?|ohne)(?:vater|mutter)"
)


def plain(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.lower())))


def plain_labels(labels: pl.Series) -> pl.Series:
    return labels.str.to_lowercase().str.normalize("NFKD").str.replace_all(r"[^\p{L}\p{N}]", "")


def _either(words: str) -> str:
    return "|".join(sorted(map(plain, words.split()), key=len, reverse=True))


_WORDS = {
    plain(word): (role, position)
    for role, words in _ROLES.items()
    for position, word in enumerate(f"{words} {_GENITIVES.get(role, '')}".split())
}
_LABEL = f"(?:{_either(_LABELS)})"
_HEADER = re.compile(f"(?:{_LABEL}{{1,2}}(?:{_either(_LINKS)})?)??({_either(' '.join(_WORDS))}){_LABEL}{{0,2}}")
_SOMEONE = f"(?:{_either(_ROLES['sire'] + _ROLES['dam'] + ' parent parents animal horse')})"
_PLACEHOLDER = f"^(?:{_SOMEONE}?(?:{unicodedata.normalize('NFKD', _NOT_KNOWN)}){_SOMEONE}?|{_NO_PARENT}|)$"


@lru_cache(maxsize=4096)
def role_of(header: str) -> tuple[str, int] | None:
    """Such as the sire for `Nom du père`, with the word's precedence. `Sire's breed` has no role."""
    found = _HEADER.fullmatch(plain(header)) if len(header) < 60 else None
    return _WORDS[found[1]] if found else None


def mentions_a_parent(header: str) -> bool:
    """As `Vatersvater` and `sire's breed` do. A short word may be part of any other."""
    text = plain(header)
    return any(
        word in text for word, (role, _) in _WORDS.items() if role != "id" and (len(word) > 3 or word > "\u2e80")
    )


def is_label(header: str) -> bool:
    """`ID`, `Nr.` or `番号`, which does not say whose."""
    return bool(re.fullmatch(f"{_LABEL}{{1,2}}", plain(header)))


def labels_in(header: str) -> str:
    """What is left beside the role's word: `name` for `Sire name`."""
    found = _HEADER.fullmatch(text := plain(header))
    return text[: found.start(1)] + text[found.end(1) :] if found else text


def says_unknown(labels: pl.Series) -> pl.Series:
    """`Not recorded`, `père inconnu`, `不明`, `n.d.` or `???`. `Unknown Soldier` is a name."""
    is_abbreviated = labels.str.contains(r"(?i)^(?:n[./] ?[adknr]|k\. ?a|s/[dn]|н[./] ?д|б/н)\.?$")
    return (plain_labels(labels).str.contains(_PLACEHOLDER) | is_abbreviated).fill_null(False)
