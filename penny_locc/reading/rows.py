"""The cells of a table in text, as spreadsheets, pandas and NumPy write it."""

import csv
import io
import re

from penny_locc.errors import InputError

Row = tuple[int, list[str]]  # the number of its line, and its cells


def read_rows(text: str, where: str, *, spaces_separate: bool = False) -> list[Row]:
    """Comments, empty rows and empty cells at a row's end are dropped.

    Cells are set apart by tabs, semicolons or commas. With `spaces_separate`, spaces do where none of those
    is found.
    """
    text = re.sub(r"(?im)^ *([#%]( .*)?|\"?sep=.\"?)$", "", text)
    delimiter = _delimiter(text)
    if delimiter is None and spaces_separate:
        # The spaces in 0.5 + 0.1i are inside a number.
        text, delimiter = re.sub(r" ([+-]) (?=[\d.]\S*[ij])", r"\1", text), " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or ",", skipinitialspace=True, strict=True)
    rows = []
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(
            f"{where}: line {reader.line_num}: not a table ({error}). Check the quotes."
        ) from None
    return rows


def _delimiter(text: str) -> str | None:
    """The first that at least half the lines have. A comma comes last, as it may be a decimal comma."""
    lines = [line for line in re.sub(r'"[^"\n]*"', "x", text).split("\n") if line.strip()]
    for delimiter in "\t;,":
        if 2 * sum(delimiter in line.strip(" ") for line in lines) >= len(lines):
            return delimiter
    return None
