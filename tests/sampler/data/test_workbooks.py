"""Each format of workbook, with merged cells and failed formulas."""

import datetime
import io
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
import xlsxwriter
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler import InputError
from sampler.base.limits import Limits
from tests.sampler.data.test_containers import zipped
from tests.sampler.data.test_reading import codes, read


class Error(str):
    """What a failed formula shows."""


def cells_of(rows):
    return [(r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell is not None]


def xlsx(rows, merged=()):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("notes")
        sheet = book.add_worksheet("spring")
        for corners in merged:
            sheet.merge_range(*corners, "")
        for r, c, cell in cells_of(rows):
            if isinstance(cell, Error):
                sheet.write_formula(r, c, "=1/0", None, str(cell))
            else:
                sheet.write(r, c, cell, book.add_format({"num_format": "mm:ss.00"}) if is_time(cell) else None)
    return buffer.getvalue()


def is_time(cell):
    return isinstance(cell, datetime.time)


def xls(rows, merged=()):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("notes")
    sheet = book.add_sheet("spring", cell_overwrite_ok=True)
    for top, left, bottom, right in merged:
        sheet.merge(top, bottom, left, right)
    for r, c, cell in cells_of(rows):
        if isinstance(cell, Error):
            sheet.row(r).set_cell_error(c, {"#N/A": "#N/A!"}.get(cell, cell))
        elif is_time(cell):
            days = (60 * cell.minute + cell.second + cell.microsecond / 1e6) / 86400
            sheet.write(r, c, days, xlwt.easyxf(num_format_str="mm:ss.00"))
        else:
            sheet.write(r, c, cell, xlwt.easyxf(num_format_str="dd/mm/yy" if hasattr(cell, "year") else "General"))
    book.save(buffer)
    return buffer.getvalue()


def ods(rows, merged=(), more=""):
    def written(r, c, cell):
        if cell is None:
            return "<table:table-cell/>"
        spans = "".join(
            f' table:number-rows-spanned="{bottom - r + 1}" table:number-columns-spanned="{right - c + 1}"'
            for top, left, bottom, right in merged
            if (top, left) == (r, c)
        )
        if isinstance(cell, Error):
            kind = '"string" office:string-value="" calcext:value-type="error"'
        elif is_time(cell):
            kind = f'"time" office:time-value="PT{cell:%HH%MM%S.%f}S"'
        elif isinstance(cell, datetime.date):
            kind = f'"date" office:date-value="{cell}"'
        else:
            kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        note = "<office:annotation><text:p>Checked</text:p></office:annotation>"
        shown = escape(cell).replace(" ", "<text:s/>") if isinstance(cell, str) else "rounded"
        return f"<table:table-cell office:value-type={kind}{spans}>{note}<text:p>{shown}</text:p></table:table-cell>"

    rest = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = "".join(
        f"<table:table-row>{''.join(written(r, c, cell) for c, cell in enumerate(row))}{rest}</table:table-row>"
        for r, row in enumerate(rows)
    )
    body += f'{more}<table:table-row table:number-rows-repeated="1048000">{rest}</table:table-row>'
    tables = f'<table:table table:name="notes"/><table:table table:name="spring">{body}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": f"<office:document-content>{tables}</office:document-content>"})


each_format = pytest.mark.parametrize("save", [xlsx, xls, ods])
MAY = datetime.date(2024, 5, 4)


@each_format
def test_cells_of_each_type(save):
    rows = [
        ["Races"],
        [],
        ["day", "horse", "no", "kg", "time"],
        [MAY, "Étoile d'Or", "007", 55.25, datetime.time(0, 1, 9, 800000)],
    ]
    dataset = read(save([*rows, [MAY, "<Bay>", 12, None, datetime.time(0, 1, 11)]]))
    assert dataset.records.cells.drop("time").rows() == [
        ("2024-05-04", "Étoile d'Or", "007", "55.25"),
        ("2024-05-04", "<Bay>", "12", None),
    ]
    assert dataset.records.numbers("time") == pytest.approx([69.8, 71]) and list(dataset.records.rows) == [4, 5]
    assert (dataset.how_read["records"].format, dataset.how_read["records"].sheet) == (save.__name__, "spring")


@each_format
def test_a_merged_cell_holds_for_each_of_its_rows(save):
    rows = [["Spring meeting"], ["day", "race", "horse", "place"], [MAY, 1, "Ash", 1], [None, None, "Bay", None]]
    rows += [[None, None, "Cob", 3], [None, 2, "Elm", 1], [None, None, "Fir", None]]
    dataset = read(save(rows, [(0, 0, 0, 3), (2, 0, 6, 0), (2, 1, 4, 1), (5, 1, 6, 1), (2, 3, 3, 3)]))
    assert dataset.records.cells.drop("day").rows() == [
        ("1", "Ash", "1"), ("1", "Bay", "1"), ("1", "Cob", "3"), ("2", "Elm", "1"), ("2", "Fir", None),
    ]  # fmt: skip
    assert set(dataset.records.written("day")) == {"2024-05-04"} and codes(dataset) == ["merged_cells", "title_rows"]


@each_format
def test_a_header_of_two_rows_and_records_two_rows_high(save):
    rows = [
        ["cow", "milk", None, "fat", None],
        [None, "kg", "days", "kg", "%"],
        ["A", 30, 5, 1.2, 4],
        [],
        ["B", 20, 6, 1, 5],
    ]
    merged = [(0, 0, 1, 0), (0, 1, 0, 2), (0, 3, 0, 4), *((2, column, 3, column) for column in range(5))]
    records = read(save(rows, merged)).records
    assert records.cells.columns == ["cow", "milk kg", "days", "fat kg", "%"] and len(records) == 2


@each_format
def test_headings_merged_across_the_table_become_a_column(save):
    rows = [["horse", "place", "kg"], ["Race 1"], ["Ash", 1, 55], ["Bay", 2, 56], [], ["Race 2"], ["Ash", 2, 54]]
    records = read(save(rows, [(1, 0, 1, 2), (5, 0, 5, 2)])).records
    assert records.cells.select("heading", "horse").rows() == [("Race 1", "Ash"), ("Race 1", "Bay"), ("Race 2", "Ash")]


def test_merged_cells_that_were_saved_as_text_can_be_filled_down():
    text = "race,horse\n1,Ash\n,Bay\n,Cob\n2,Elm\n,Fir\n"
    with pytest.raises(InputError, match="`fill_down`"):
        read(text).records.require("race", np.ones(5, bool), "a place needs its event")
    assert read(text, fill_down=["race"]).records.written("race").to_list() == list("11122")


@each_format
def test_a_failed_formula_is_told_of(save):
    rows = [["cow", "sire", "kg"], ["A", "S", 30], ["B", Error("#REF!"), Error("#DIV/0!")], ["C", "S", Error("#N/A")]]
    dataset = read(save([[], *rows, ["D", "T", 25]]))
    assert dataset.records.numbers("kg") == pytest.approx([30, np.nan, np.nan, 25], nan_ok=True)
    of_sire, of_kg = (warning.message for warning in dataset.warnings)
    assert "'#REF!', first in row 4" in of_sire and "2 cells: '#DIV/0!', '#N/A', first in row 4" in of_kg
    assert dataset.records.written("sire")[1] == "#REF!"
    assert codes(read(save(rows), missing=["#REF!", "#DIV/0!", "#N/A"])) == []


@pytest.mark.parametrize(
    "error",
    ["#DIV/0!", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#DEEL/0!", "#ЗНАЧ!", "#DZIEL/0!", "#SPILL!", "Err:502", "#####"],
)
def test_an_error_in_a_text_export_is_no_number(error):
    dataset = read(f"cow;kg;tag\nA;30;#12\nB;{error};#A\nC;25;#B\n")
    assert codes(dataset) == ["spreadsheet_errors"] and error in dataset.warnings[0].message
    with pytest.raises(InputError, match=r"row 3, column 'kg': .* is a spreadsheet's error"):
        dataset.records.numbers("kg")


@pytest.mark.parametrize("error", ["#N/A", "#NV", "#N/D", "#Н/Д"])
def test_not_available_is_missing_in_any_language(error):
    dataset = read(f"cow;kg\nA;30\nB;{error}\n")
    assert np.isnan(dataset.records.numbers("kg")[1]) and error in dataset.warnings[0].message


@each_format
def test_the_limits_hold_for_a_sheet(save):
    with pytest.raises(InputError, match="RANKMERIT_MAX_CELLS"):
        read(save([["a", "b"], *[[]] * 900, [*[None] * 200, 1]]), limits=Limits(max_cells=10_000))


def test_stray_cells_far_below_their_tables_cost_little():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for name in ("2021", "2022", "2023", "records"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["cow", "herd", *(f"day {n}" for n in range(58))])
            for row in (1, 2, 5000, 5001):
                sheet.write_row(row, 0, [f"cow {row}", None, *range(58)])
            sheet.merge_range(5000, 1, 5001, 1, "north")
            sheet.write_formula(5001, 2, "=1/0", None, "#DIV/0!")
            sheet.write(6000, 0, "x")
    with zipfile.ZipFile(buffer) as saved:  # the writer takes seconds to walk so far
        parts = {name: saved.read(name).replace(b'6001"', b'1048001"') for name in saved.namelist()}
    dataset = read(zipped(parts), limits=Limits(max_cells=100_000))
    assert dataset.records.rows.tolist() == [2, 3, 5001, 5002, 1_048_001]
    assert dataset.records.cells[2:, :3].rows() == [
        ("cow 5000", "north", "0"),
        ("cow 5001", "north", None),
        ("x", None, None),
    ]
    said = {notice.code: notice.message for notice in dataset.warnings}
    assert "row 5001" in said["merged_cells"] and "row 5002" in said["spreadsheet_errors"]


@each_format
def test_rows_below_a_gap_keep_their_numbers(save):
    rows = [["cow", "kg"], ["a", 1], ["b", 2], *[[]] * 5000, ["c", 3]]
    assert read(save(rows)).records.rows.tolist() == [2, 3, 5004]


def test_repeats_count_against_the_limits_before_they_are_laid_out():
    cell = '<table:table-cell table:number-columns-repeated="900" office:value-type="float" office:value="1"/>'
    with pytest.raises(InputError, match="RANKMERIT_MAX_"):
        read(ods([["a"]], more=f'<table:table-row table:number-rows-repeated="9999999">{cell}</table:table-row>'))


@each_format
@settings(max_examples=25)
@given(st.floats(0, 1), st.binary(min_size=1, max_size=8))
def test_a_damaged_workbook_gives_a_table_or_a_message(save, where, noise):
    content = save([["cow", "kg"], ["A", 1], [None, 2]], [(1, 0, 2, 0)])
    at = int(where * len(content))
    try:
        assert len(read(content[:at] + noise + content[at + len(noise) :]).records)
    except InputError as error:
        assert "records.csv" in error.message
