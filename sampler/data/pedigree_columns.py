"""Which columns of a table hold the individual, its sire and its dam. Under a header, position never decides."""

from __future__ import annotations

from itertools import product

import polars as pl

from sampler.base.errors import InputError, Notice, listed
from sampler.data.options import ParentColumns
from sampler.data.pedigree_words import is_label, labels_in, mentions_a_parent, plain, role_of
from sampler.data.table import Table
from sampler.data.unknown_parents import without_codes

# Where these name the parents, no other header is looked at.
USUAL = {
    "id": ("id", "animal", "animalid", "individual", "ind", "indiv", "self", "label", "progeny", "offspring", "child",
           "horse", "calf", "cow", "lamb", "line", "variety", "genotype", "tree", "name"),
    "sire": ("sire", "sireid", "idsire", "father", "fatherid", "dad", "male", "maleparent", "stallion", "parent1",
             "par1", "p1"),
    "dam": ("dam", "damid", "iddam", "mother", "motherid", "mum", "mom", "female", "femaleparent", "mare", "parent2",
            "par2", "p2"),
    "dam_sire": ("damsire", "damssire", "sireofdam", "broodmaresire", "mgs", "maternalgrandsire"),
}  # fmt: skip
PARENTS = ("sire", "dam")


def usual_role(header: str) -> str | None:
    return next((role for role, names in USUAL.items() if plain(header) in names), None)


def header_role(header: str) -> str | None:
    """`id`, `sire`, `dam` or `dam_sire`."""
    return usual_role(header) or ((found := role_of(header)) and found[0]) or None


def _usual(table: Table) -> dict[str, str]:
    spelt = {plain(header): header for header in reversed(table.cells.columns)}
    found = {role: next((spelt[name] for name in names if name in spelt), "") for role, names in USUAL.items()}
    return {role: header for role, header in found.items() if header}


def _recognised(table: Table, takes_labels: bool) -> dict[str, str]:
    """Of several columns for a role, such as the sire's name and his number, the one that goes with the id's."""
    usual, headers = _usual(table), table.cells.columns
    if {"id", "sire"} <= set(usual) and len(usual) > 2:
        return usual
    unusual = [header for header in headers if header not in usual.values()]
    if takes_labels and "id" not in usual and len(unusual) == 1 and header_role(unusual[0]) in PARENTS:
        return usual | {"id": unusual[0]}  # beside his dam alone, a `bull` is the individual
    roles = {header: found for header in headers if (found := role_of(header))}
    choices: dict[str, list[str]] = {}
    for role in ("sire", "dam", "dam_sire"):
        best = min((found for found in roles.values() if found[0] == role), default=None)
        choices[role] = [usual[role]] if role in usual else [header for header in roles if roles[header] == best]
    choices["id"] = [header for header in headers if header_role(header) == "id" or (takes_labels and is_label(header))]
    choices = {role: own[:4] for role, own in choices.items() if own}
    options = [dict(zip(choices, chosen, strict=True)) for chosen in product(*choices.values())]
    if len(options) == 1 or "id" not in choices or not set(PARENTS) & set(choices):
        return options[0]
    parents = [header for role in PARENTS for header in choices.get(role, [])]
    shares = {(one, other): _share_listed(table, [other], one) for one in choices["id"] for other in parents}

    def merit(option: dict[str, str]) -> tuple[float, bool, int]:
        listing = sum(shares[option["id"], option[role]] for role in PARENTS if role in option)
        is_worded = header_role(option["id"]) == "id"
        return round(listing, 1), is_worded, -len({labels_in(header) for header in option.values()})

    return max(options, key=merit)


def _share_listed(table: Table, parents: list[str], ids: str) -> float:
    """Of the individuals in the columns of parents, those that are in the column of ids."""
    named = without_codes(pl.concat([table.labels(header).alias("") for header in parents]).unique()).drop_nulls()
    return int(named.is_in(table.labels(ids).implode()).sum()) / max(len(named), 1)


def has_no_header(table: Table) -> bool:
    return table.cells.columns[:3] == ["column_1", "column_2", "column_3"]


def pedigree_columns(table: Table, notices: list[Notice]) -> ParentColumns:
    """Those of a pedigree file, by their headers. A file with none has BLUPF90's order."""
    if has_no_header(table):
        return _by_position(table, notices)
    found, headers = _recognised(table, takes_labels=True), table.cells.columns
    others = [header for header in headers if header not in found.values()]
    if "id" not in found and len(others) == 1:
        found["id"] = others.pop()
    elif others and (holder := _holds_the_parents(table, found, others)):
        rival = f", not '{found['id']}'" if "id" in found else ""
        message = f"In {table.source}, '{holder}' was taken for the id{rival}, since it lists the parents."
        notices.append(Notice(code="id_column", message=message))
        found["id"] = holder
    # A parent's column may be absent, but not while another column could be it under a name that we do not know.
    parents = set(PARENTS) & set(found)
    if "id" not in found or not parents or (len(parents) == 1 and others):
        if inferred := _by_structure(table, found, notices):
            return inferred
        raise InputError(
            "pedigree_columns",
            f"{table.source} needs columns headed id, sire and dam, in any order, but it has {listed(headers)}. "
            "Rename them, or name them under `columns`. If the file has no header, set `header_row` to 0.",
            table.source,
        )
    for role in PARENTS:
        if (
            len(table) > 20
            and "dam_sire" not in found
            and (role not in found or table.labels(found[role]).is_null().all())
        ):
            notices.append(Notice(code="no_parents", message=f"{table.source} gives nobody's {role}."))
    return ParentColumns(**found)


def _by_structure(table: Table, found: dict[str, str], notices: list[Notice]) -> ParentColumns | None:
    """Under headers that we cannot read: two columns of listed individuals that share none, with fewer sires than dams.

    A column of grandsires would share individuals with that of sires.
    """
    headers = [name for name in table.cells.columns[:20] if header_role(name) or not mentions_a_parent(name)]
    named = {header: without_codes(table.labels(header)) for header in headers}
    ids = (
        [found["id"]]
        if "id" in found
        else [name for name in headers if named[name].drop_nulls().n_unique() == len(table)]
    )
    gappy = [name for name in headers if named[name].has_nulls()]  # a founder has no parents, but has a sex and a year
    listing = {one: [name for name in gappy if _share_listed(table, [name], one) > 0.5 and name != one] for one in ids}
    options = [(one, own) for one, own in listing.items() if len(own) == 2]
    if len(options) != 1 or "dam_sire" in found:
        return None
    individual, parents = options[0]
    distinct = {header: named[header].drop_nulls().unique() for header in parents}
    sire, dam = sorted(parents, key=lambda header: len(distinct[header]))
    if distinct[sire].is_in(distinct[dam].implode()).any() or len(distinct[dam]) < 1.5 * len(distinct[sire]):
        return None
    if (found.get("sire", sire), found.get("dam", dam)) != (sire, dam):
        return None
    message = (
        f"The headers of {table.source} were not understood. Going by what they hold, '{individual}' was taken for the "
        f"id, '{sire}' for the sire ({len(distinct[sire]):,} in all) and '{dam}' for the dam ({len(distinct[dam]):,}). "
        "If that is wrong, rename the columns, or name them under `columns`."
    )
    notices.append(Notice(code="pedigree_columns", message=message))
    return ParentColumns(id=individual, sire=sire, dam=dam)


def _by_position(table: Table, notices: list[Notice]) -> ParentColumns:
    ids, sires, dams = headers = table.cells.columns[:3]
    first = [cell or "" for cell in table.cells.select(headers).row(0)]
    recurs = any((table.written(header) == cell).sum() > 1 for header, cell in zip(headers, first, strict=True))
    if header_role(first[0]) == "id" and {header_role(cell) for cell in first[1:]} == set(PARENTS) and not recurs:
        message = f"Row {table.rows[0]} of {table.source} is a header, {listed(first)}. Give it as `header_row`."
        raise InputError("pedigree_columns", message, table.source)
    message = f"{table.source} has no header, so its first three columns were taken for id, sire and dam."
    n_sires, n_dams = (without_codes(table.labels(header).unique()).count() for header in (sires, dams))
    if n_sires >= 1.5 * n_dams + 2 and n_dams:
        message += (
            f" That gives {n_sires:,} sires and only {n_dams:,} dams. If the dams come first, send it again with "
            "`columns` naming id, dam and sire."
        )
    notices.append(Notice(code="no_header", message=message))
    return ParentColumns(id=ids, sire=sires, dam=dams)


def _holds_the_parents(table: Table, found: dict[str, str], others: list[str]) -> str | None:
    """Another column of distinct values among which the parents are, if none of them is in the supposed id's."""
    parents = [found[role] for role in PARENTS if role in found]
    if not parents or ("id" in found and _share_listed(table, parents, found["id"])):
        return None
    shares = {name: _share_listed(table, parents, name) for name in others if table.labels(name).is_unique().all()}
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] > 0.3 else None


def evident_parent_columns(records: Table) -> ParentColumns | None:
    found = _recognised(records, takes_labels=False)
    if (plain(found.get("sire", "")) in ("pat", "pid")) != (plain(found.get("dam", "")) in ("mat", "mid")):
        return None  # PLINK's words come in pairs. Alone, `mat` is more likely a maturity
    return ParentColumns(**found) if {"id", "sire"} <= set(found) and len(found) > 2 else None
