"""A table with a heading, and a row for each link."""

from penny_locc.errors import InputError
from penny_locc.network.links import LINK_KEYS
from penny_locc.network.topology import Edge, Topology, with_defaults
from penny_locc.reading.documents import REAL
from penny_locc.reading.fields import normal_key
from penny_locc.reading.files import decode
from penny_locc.reading.messages import shown
from penny_locc.reading.rows import Row, read_rows

_END_COLUMNS = (("source", "target"), ("from", "to"), ("node1", "node2"), ("src", "dst"), ("u", "v"))


def from_edge_list(data: bytes, where: str) -> Topology:
    heading, ends, rows = _split_off_heading(read_rows(decode(data, where), where), where)
    edges = []
    for line, cells in rows:
        # Only the first column may lack a name: pandas numbers the rows there.
        if len(cells) > len(heading) or any(
            c and not key for key, c in zip(heading[1:], cells[1:], strict=False)
        ):
            raise InputError(
                f"{where}: line {line}: a cell of {shown(cells)} has no heading. "
                "Write decimals with a point, and put a list in quotes."
            )
        record = {key: cell for key, cell in zip(heading, cells, strict=False) if key}
        names = tuple(record.pop(key, "") for key in ends)
        if not all(names):
            raise InputError(
                f"{where}: line {line}: found {shown(cells)}. Give it `{ends[0]}` and `{ends[1]}`."
            )
        edges.append(Edge(names, record, ordered=True))
    nodes = dict.fromkeys(end for edge in edges for end in edge.ends)
    return with_defaults([(node, {}) for node in nodes], edges, {}, where)


def _split_off_heading(rows: list[Row], where: str) -> tuple[list[str], tuple[str, str], list[Row]]:
    """The heading, its two columns that hold a link's ends, and the rows below it. Titles are passed over."""
    for index, (line, cells) in enumerate(rows[:-1]):
        heading = [normal_key(cell) for cell in cells]
        named = [key for key in heading if key]
        if any(map(REAL.fullmatch, named)):
            break
        if ends := _end_columns(named):
            if len(set(named)) < len(named):
                raise InputError(f"{where}: line {line}: duplicate column in {shown(cells)}. Keep one.")
            return heading, ends, rows[index + 1 :]
    raise InputError(
        f"{where}: not a table of links. Give a heading such as source,target,fidelity and a row for each."
    )


def _end_columns(heading: list[str]) -> tuple[str, str] | None:
    """Those with the usual names, or else the first two if a link's keys follow them."""
    for ends in _END_COLUMNS:
        if set(ends) <= set(heading):
            return ends
    is_key = [name in LINK_KEYS for name in heading]
    return (heading[0], heading[1]) if any(is_key[2:]) and not any(is_key[:2]) else None
