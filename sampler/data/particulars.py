"""What the files say of an individual beside its parents: its name, sex and year of birth, and any further column."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from sampler.base.errors import Notice, counted, listed
from sampler.data.pedigree import Pedigree
from sampler.data.pedigree_words import plain, plain_labels, role_of
from sampler.data.table import Table

MALE, FEMALE = "male", "female"
_SEX = "sex|gender|sexe|sexo|sesso|geslacht|geschlecht|kon|køn|kjønn|sukupuoli|płec|pohlavi|пол|性別|性别|性|성별"
_NAME = "name|naam|nom|nombre|nome|navn|namn|nimi|nazwa|jmeno|кличка|имя|名前|名号|名称|名"
_WHEN = "year|yr|date|dt"
_BIRTH = (
    f"(?:(?:{_WHEN})(?:of)?)?(?:birth|born|foaled|foaling)(?:{_WHEN}|on|in)?|yob|dob|b(?:year|yr|date)|cohort"
    "|geb(?:urts|oorte)?(?:jahr|jaar|datum|dat)|geboren|jahrgang|(?:annee|date)?(?:de)?naissance"
    "|(?:ann?o|fecha|data)?d?[ei]?(?:nacimiento|nascimento|nascita)|f[oø]d(?:else|sels)(?:ar|dato|datum)"
    "|(?:rok|data)urodzenia|(?:год|дата)рождения|生年(?:月日)?|出生(?:年份?|日期)"
)
_YEAR = "year|yr|jahr|jaar|annee|ano|anno|column4"  # in a pedigree these mean birth. BLUPF90 keeps it fourth
_WORDS = {
    MALE: "m male man mannelijk mannlich macho maschio masculino stallion colt gelding horse rig hengst wallach ruin "
    "etalon hongre bull steer stier ram wether tup boar barrow buck cock dog самец 牡 雄 騸 公",
    FEMALE: "f fem female v vrouwelijk w weiblich femelle hembra femea femmina feminino mare filly stute merrie jument "
    "cow heifer kuh koe ewe gimmer sow gilt doe hen bitch самка 牝 雌 母",
}
_SEXES = {plain(word): sex for sex, words in _WORDS.items() for word in words.split()}
_RACING = {"c": MALE, "g": MALE, "h": MALE, "r": MALE, "f": FEMALE, "m": FEMALE}  # here M is a mare
_MOST_CHANGING = 0.2  # of those with several records, the share that slips and new names can explain


def further_columns(table: Table, ids: pl.Series, used: list[str]) -> pl.DataFrame | None:
    """A pedigree file's `id` and its other columns as written, with a row for each individual."""
    headers = [header for header in table.cells.columns if header not in used]
    if not headers:
        return None
    columns = {free_header(header, ["id"]): table.labels(header) for header in headers}
    return pl.DataFrame({"id": ids, **columns}).drop_nulls("id")


def free_header(header: str, taken: list[str]) -> str:
    return free_header(f"{header}_given", taken) if header in taken else header


def merged_details(
    earlier: pl.DataFrame | None, rows: pl.DataFrame | None, notices: list[Notice]
) -> pl.DataFrame | None:
    """The last value that is given holds, and an empty cell erases nothing."""
    if rows is None:
        return earlier
    if earlier is not None:
        spelt = {plain(header): header for header in rows.columns if header not in earlier.columns}
        lacking = {plain(header): header for header in earlier.columns if header not in rows.columns}
        rows = rows.rename({header: lacking[word] for word, header in spelt.items() if word and word in lacking})
        rows = pl.concat([earlier, rows], how="diagonal")
    if rows["id"].is_unique().all():
        return rows
    again = rows.filter(pl.col("id").is_duplicated())
    for header in rows.columns[1:]:
        given = again.select("id", value=header).drop_nulls().unique(maintain_order=True)
        if len(changed := given["id"].filter(given["id"].is_duplicated()).unique(maintain_order=True)):
            message = f"The pedigree gives more than one '{header}' for {listed(changed)}. The latest was kept."
            notices.append(Notice(code="detail_corrected", message=message))
    return rows.group_by("id", maintain_order=True).agg(pl.all().drop_nulls().last())


def particulars(
    pedigree: Pedigree | None, details: pl.DataFrame | None, records: Table | None = None, column: str | None = None
) -> pl.DataFrame:
    """A row of id, name, sex, birth_year and n_progeny for everyone of whom anything is known.

    `column` names the individual in the `records`, which may tell its name, sex and birth too. The pedigree goes first.
    """
    pedigree = pedigree or Pedigree.empty()
    use, sources = _use_as_parent(pedigree), []
    if details is not None:
        sources.append(_recognised(details, use, f"{_BIRTH}|{_YEAR}"))
    if records is not None and column:
        sources.append(_of_records(records, column, use))
    parents = np.concatenate([pedigree.sires, pedigree.dams[pedigree.dams != pedigree.sires]])
    n_progeny = np.bincount(parents + 1, minlength=len(pedigree) + 1)[1:]
    found = use.select(
        "id", "sex", name=pl.lit(None, pl.String), birth_year=pl.lit(None, pl.Int64), n_progeny=n_progeny
    )
    for source in reversed(sources):
        found = found.update(source, on="id", how="full")
    return found.select("id", "name", "sex", "birth_year", pl.col("n_progeny").fill_null(0))


def doubts_about(pedigree: Pedigree, details: pl.DataFrame) -> Iterator[Notice]:
    """Sexes and births that the parentage contradicts. They enter no fit, but lists and matings rest on them."""
    use = _use_as_parent(pedigree)
    found = use.join(
        _recognised(details, use, f"{_BIRTH}|{_YEAR}"), "id", "left", suffix="_given", maintain_order="left"
    )
    if len(wrong := found.filter(pl.col("sex") != pl.col("sex_given"))["id"]):
        message = f"The pedigree gives {listed(wrong)} one sex, but uses them as a parent of the other. Check both."
        yield Notice(code="sex_of_parent", message=message)
    years = np.append(found["birth_year"].to_numpy().astype(float), np.nan)
    is_early = (years[pedigree.sires] > years[:-1]) | (years[pedigree.dams] > years[:-1])
    if is_early.any():
        message = (
            f"The pedigree has {counted(int(is_early.sum()), 'individual')} born before a parent: "
            f"{listed(pedigree.ids.filter(is_early))}. Check the years, and look for two that share an id."
        )
        yield Notice(code="born_before_parent", message=message)
    if (header := _headed(details.columns, _BIRTH)) and details[header].count() and not found["birth_year"].count():
        message = f"The pedigree's column '{header}' shows no years of birth. Write them with four digits."
        yield Notice(code="no_birth_years", message=message)


def _use_as_parent(pedigree: Pedigree) -> pl.DataFrame:
    """Each id with the sex that it has as a parent. Where many are both sire and dam, as plants are, none has one."""
    is_sire, is_dam = (np.isin(np.arange(len(pedigree)), own) for own in (pedigree.sires, pedigree.dams))
    has_sexes = 20 * (is_sire & is_dam).sum() <= min(is_sire.sum(), is_dam.sum())
    sexes = pl.Series([None, MALE, FEMALE, None], dtype=pl.String).gather((is_sire + 2 * is_dam) * has_sexes)
    return pl.DataFrame({"id": pedigree.ids, "sex": sexes})


def _headed(headers: list[str], pattern: str) -> str | None:
    return next((header for header in headers if re.fullmatch(pattern, plain(header))), None)


def _name_header(headers: list[str]) -> str | None:
    """`name` and `horse name`, but not `sire name` or `farm name`."""
    own = [header for header in headers if (role := role_of(header)) and role[0] == "id"]
    return _headed(headers, _NAME) or _headed(own, f".+(?:{_NAME})|(?:{_NAME}).+")


def _of_records(records: Table, column: str, use: pl.DataFrame) -> pl.DataFrame:
    """What often changes between one individual's rows is not its own, but its calf's or its race's."""
    others = [header for header in records.cells.columns if header not in ("id", records.find(column))]
    headers = filter(None, [_name_header(others), _headed(others, _SEX), _headed(others, _BIRTH)])
    rows = pl.DataFrame({"id": records.labels(column), **{header: records.labels(header) for header in headers}})
    found = _recognised(rows.drop_nulls("id"), use, _BIRTH).group_by("id", maintain_order=True)
    varies = found.agg(pl.when(pl.all().count() > 1).then(pl.all().drop_nulls().n_unique() > 1)).drop("id")
    foreign = [one.name for one in varies if one.sum() > _MOST_CHANGING * one.count()]
    return found.agg(pl.all().drop_nulls().last()).drop(foreign)


def _recognised(rows: pl.DataFrame, use: pl.DataFrame, birth: str) -> pl.DataFrame:
    headers, nothing = rows.columns[1:], pl.lit(None, pl.String)
    born = _headed(headers, _BIRTH) or _headed(headers, birth)
    chosen = {"name": _name_header(headers), "code": _headed(headers, _SEX), "born": born}
    found = rows.select("id", **{key: pl.col(header) if header else nothing for key, header in chosen.items()})
    year = pl.col("born").str.extract(r"(?:^|\D)((?:1[7-9]|20)\d\d)(?:\d{4})?(?:\D|$)").cast(pl.Int64)
    sex = pl.col("code").replace_strict(_meanings(found, use), default=None, return_dtype=pl.String)
    return found.select("id", "name", sex=sex, birth_year=year)


def _meanings(rows: pl.DataFrame, use: pl.DataFrame) -> dict[str, str | None]:
    """M is a male or a mare, H a Hengst or a hembra, and 1 either. So the parents who bear a code say what it means."""
    codes = rows["code"].drop_nulls().unique()
    spelt = dict(zip(codes, plain_labels(codes), strict=True))
    is_racing = set(spelt.values()) <= set(_RACING) and bool({"c", "g"} & set(spelt.values()))
    by_words = {code: (_RACING if is_racing else _SEXES).get(word) for code, word in spelt.items()}
    parents = rows.join(use, "id").drop_nulls(["code", "sex"]).filter(~pl.col("code").is_in(["0", "-9", "?", "U"]))
    votes = parents.group_by("code").agg(males=(pl.col("sex") == MALE).mean()).filter(abs(pl.col("males") - 0.5) > 0.3)
    is_open = {code for code, word in spelt.items() if by_words[code] is None or len(word) == 1}
    return by_words | {code: MALE if males > 0.5 else FEMALE for code, males in votes.rows() if code in is_open}
