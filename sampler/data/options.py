"""How to read a table. Whatever is not given is detected, and the answer says what was found."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from sampler.base.parsing import Spec


class OrderedColumns(Spec):
    """A ranking in each row: the columns name who came first, second and so on."""

    kind: Literal["ordered"]
    columns: Annotated[list[str], Field(min_length=2)]


class RankedColumns(Spec):
    """A ranking in each row: each column is one item, and holds its place."""

    kind: Literal["ranked"]
    columns: Annotated[list[str], Field(min_length=2)]


class Tricot(Spec):
    """ClimMob's layout: three varieties in each row, and for each trait the best and the worst as A, B or C."""

    kind: Literal["tricot"]
    varieties: tuple[str, str, str]
    traits: Annotated[dict[str, tuple[str, str]], Field(min_length=1)]
    """For each trait's name, its columns of the best and of the worst."""


class LongFormat(Spec):
    """Several traits in one column, with another column that says which."""

    kind: Literal["long"]
    trait: str
    value: str
    by: Annotated[list[str], Field(min_length=1)] | None = None
    """The columns that name a record. By default all others, but for those that go with the trait, as its unit does."""


class Plain(Spec):
    """A record in each row."""

    kind: Literal["plain"]


RowLayout = Annotated[Plain | OrderedColumns | RankedColumns | Tricot | LongFormat, Field(discriminator="kind")]
Separator = Literal[",", ";", "\t", "|", "whitespace"]


class TableOptions(Spec):
    encoding: str | None = None
    """Such as utf-8, utf-16 or cp1250."""
    separator: Separator | None = None
    header_row: Annotated[int, Field(ge=0, le=1000)] | None = None
    """Counted from 1. With 0 there is none, and the columns are column_1, column_2 and so on."""
    columns: list[str] | None = None
    """Names for the columns, in place of the header's."""
    sheet: str | None = None
    """A workbook's sheet, by name or by number from 1. With `*`, all its sheets are parts of the table."""
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "text"] | None = None
    """The order in 01/02/2024. `text` leaves all dates as they are written."""
    times: Literal["minutes", "hours"] | None = None
    """What comes first in a time such as 1.09.45."""
    fill_down: list[str] | None = None
    """Columns in which an empty cell repeats the value above it, as merged cells do once they are saved as CSV."""
    missing: list[str] | dict[str, list[str]] | None = None
    """Codes for a missing value, such as -999: for all columns, or for each column named."""
    layout: RowLayout | None = None


class MatrixOptions(TableOptions):
    inverse: bool | None = None
    """True if the file holds the inverse of the relationship matrix. False if it only looks like one."""


class ParentColumns(Spec):
    """The columns that give each individual's parents."""

    id: str
    sire: str | None = None
    dam: str | None = None
    dam_sire: str | None = None


GenotypeFormat = Literal["table", "bed", "ped", "raw", "traw", "vcf", "hapmap", "final_report", "blupf90"]


MOST_PLOIDY = 32


class GenotypeOptions(Spec):
    format: GenotypeFormat | None = None
    orientation: Literal["markers_in_columns", "markers_in_rows"] | None = None
    """Of a table."""
    coding: Literal["doses", "centred", "letters"] | None = None
    """Of a table: 0/1/2, −1/0/1, or calls such as AB."""
    ploidy: Annotated[int, Field(ge=1, le=MOST_PLOIDY)] | None = None
    """The largest dose that there can be. It changes only the reading: a model has a `ploidy` of its own."""
    field: Literal["GT", "DS"] | None = None
    """Of a VCF. By default the dosage where there is one, and otherwise the call."""
    alleles: Literal["ab", "top", "forward", "plus", "design"] | None = None
    """Which columns of a final report to read. By default the first of these that it has."""
    missing: list[str] | None = None
    """Codes for a missing call, such as 5. With a list, even an empty one, no other number is taken for one."""


class Reading(Spec):
    records: TableOptions = Field(default_factory=TableOptions)
    pedigree: TableOptions = Field(default_factory=TableOptions)
    relationship: MatrixOptions = Field(default_factory=MatrixOptions)
    genotypes: GenotypeOptions = Field(default_factory=GenotypeOptions)
    parents: ParentColumns | None = None
    """Columns of the records to build the pedigree from, or to add to it."""


class HowRead(BaseModel):
    """Of the first file, if there were several."""

    format: Literal["text", "xlsx", "xls", "ods", "json", "jsonl", "preflib", "binary", "memory"]
    files: list[str] = Field([], description="The files or sheets, if the table came in parts.")
    gzipped: bool = False
    encoding: str | None = None
    separator: Separator | None = None
    header_row: int | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = Field(None, description="Null if the file does not show it.")
    matrix: Literal["pairs", "square", "lower", "upper"] | None = Field(None, description="A matrix's form.")
    layout: RowLayout | None = None
