"""Rows of text as a table, for a terminal or a notebook. The first row is the heading."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]
Remark = str | Rows  # below a table: a line, or a further table


def aligned(rows: Rows, remarks: Sequence[Remark] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text = "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    for remark in remarks:
        text = f"{text}\n{remark}" if isinstance(remark, str) else f"{text.rstrip()}\n\n{aligned(remark)}\n"
    return text


def html_table(rows: Rows, remarks: Sequence[Remark] = ()) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>" + html_remarks(remarks)


def html_remarks(remarks: Sequence[Remark]) -> str:
    return "".join(
        f"<p>{html.escape(remark)}</p>" if isinstance(remark, str) else html_table(remark)
        for remark in remarks
    )
