"""Say why a textbook lacks a protocol that one would expect of it."""

from __future__ import annotations

import networkx as nx

from penny_locc.library import conversion, routes
from penny_locc.library.textbook import Textbook


def textbook_remarks(book: Textbook) -> list[str]:
    """The first reason that holds, if any does."""
    if book.user_pairs:
        served = book.named.keys() - {"product_state"}
        return [] if served else ["No routes or network code were found that serve all the pairs at once."]
    remark = _why_no_route(book) or _missing_ancillas(book) or _missing_dimension(book)
    return [remark] if remark else []


def _why_no_route(book: Textbook) -> str | None:
    if book.trees or book.edge_routes:
        return None
    network, ends = book.network, book.ends
    reached = nx.node_connected_component(network.graph, ends[0])
    if apart := [end for end in ends if end not in reached]:
        return f"No links lead from {ends[0]} to {apart[0]}, so they cannot become entangled."
    if book.max_links and routes.best_tree(network, ends, book.barred):
        return f"No route joins the parties within max_links, which is {book.max_links}."
    if book.barred and routes.best_tree(network, ends):
        return "No route joins the parties through the helpers in `via` alone."
    return None


def _missing_ancillas(book: Textbook) -> str | None:
    if conversion.pure_pairs(book.network, book.target, book.budget) and "nielsen" not in book.named:
        return "nielsen and vidal convert pure states, and need `ancillas: 1` at one of the two parties."
    should_prepare = book.trees and len(book.ends) > 2 and book.needs_preparing
    if should_prepare and "prepare_and_teleport" not in book.named:
        qubits = len(book.target.holders)
        return f"prepare_and_teleport needs a party with `ancillas: {qubits}` and a route for each qubit."
    return None


def _missing_dimension(book: Textbook) -> str | None:
    dimensions = {dimension for link in book.network.links for dimension in link.dimensions}
    if set(book.target.dimensions) != {2} or len(dimensions) != 1:
        return None
    (dimension,) = dimensions
    if dimension.bit_count() == 1:  # a whole number of qubits
        return None
    return f"The target is of qubits. For qudits, give it `dimension: {dimension}`."
