"""What the learner asks of a way to search."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from penny_locc.learn.context import Context


class Strategy:
    """A way to search: subclass this, write `propose`, and give an instance to `solve(..., strategies=)`.

    A strategy only proposes. The engine scores each protocol, so a flaw in it cannot give a wrong number.
    Every method is handed the `search`, which has the `network`, the `task`, the `seed`, the `effort`, the
    `best` protocol so far, and `submit(protocol)`. That takes a quantum function, a name or a Protocol, and
    returns its Score, or None if the network or the task refuses it.

    Attributes:
        name: What `result.searches` calls it; by default the name of the class.

    Examples:
        >>> class TryDejmps(locc.Strategy):
        ...     def propose(self, search):
        ...         search.submit("dejmps")
        >>> task, options = locc.Distill(["alice", "bob"]), {"textbook": False}
        >>> result = locc.solve("networks/two_pairs.yaml", task, strategies=[TryDejmps()], learn=options)
        >>> round(result.value, 4), result.searches
        (0.9698, ['TryDejmps proposed 1 protocol.'])
    """

    name = ""
    finds_frontier = False  # whether one run serves every min_success

    def why_not(self, search: Context) -> str | None:
        """The reason to skip it, asked just before its turn; or None."""
        return None

    def cost(self, search: Context) -> float:
        """Its work on this problem, where 1 is usual. The budget gives it a share in proportion."""
        return 1.0

    def propose(self, search: Context) -> None:
        """Submit protocols."""
        raise NotImplementedError(f"{type(self).__name__} needs a method propose(self, search).")
