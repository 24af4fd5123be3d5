"""Excel and OpenDocument workbooks."""

import io

import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables.cells import decimal_mark
from ssfbayes.tables.layout import column_names, drop_non_data, find_layout, note_preamble
from ssfbayes.tables.table import Table, optional, pick


def read_workbook(data: bytes, table: Table, sheet: str | int | None) -> None:
    """Fill `table` from the one sheet that holds data."""
    book = optional("python_calamine", "Excel files").CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    for name in book.sheet_names if sheet is None else [pick(book.sheet_names, sheet, table.name)]:
        rows = book.get_sheet_by_name(name).to_python()
        head = [[str(cell) for cell in row] for row in rows[:400]]
        layout = find_layout(head)
        if layout is not None:
            sheets[name] = rows, head, layout
    if not sheets:
        raise InputError(f"Found no header row above columns of data in {table.name}. Check it, and sheet=.")
    name = pick([name for name in sheets if sheets[name][2].n_values] or list(sheets), None, table.name)
    if len(book.sheet_names) > 1:
        table.notes.append(f"Read sheet {name!r} of {table.name}.")
    rows, head, layout = sheets[name]
    note_preamble(table, head, layout)
    body = rows[layout.first :]
    table.decimal = decimal_mark((cell for row in body[:400] for cell in row if isinstance(cell, str)), "")
    frame = pd.DataFrame(body, columns=column_names(rows[layout.header]), dtype=object)
    table.frame = frame.mask(frame == "")
    drop_non_data(table)
    table.frame = table.frame.infer_objects()
