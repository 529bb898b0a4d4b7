"""Rows of text as a table, for a terminal or a notebook. The first row is the heading."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def aligned(rows: Rows, remarks: Sequence[str] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), *remarks])


def html_table(rows: Rows, remarks: Sequence[str] = ()) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>" + "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
