"""Names in generated code: the user's own where Python allows, and none used twice."""

from __future__ import annotations

import keyword
import re
import unicodedata
from itertools import chain, count

from gascompile.backends.support import definitions
from gascompile.ir.graph import DATA, PARAMETER, Graph, Node

# What the back ends use themselves, and what a linter would mistake for a digit.
_RESERVED = """math np njit abs min max range len int float O I l
poll broadcast lane_numbers lane_load lane_all lane_max lane_sum"""


class Names:
    """Those of one function."""

    def __init__(self, graph: Graph) -> None:
        self._wishes = graph.names
        self._reserved = {*_RESERVED.split(), *definitions(), *keyword.kwlist}
        self._taken = set(self._reserved)
        self._kept_free = set(graph.names.values())
        self._chosen: dict[object, str] = {}

    def take(self, wish: str, suffix: str = "_") -> str:
        name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", wish))[:24].lstrip("_")
        name = name if name.isidentifier() else f"v{name}".encode("ascii", "ignore").decode()
        is_own = suffix == "_" and name not in self._reserved
        spellings = chain([name], [name + suffix] * (not is_own), (f"{name}_{n}" for n in count(2)))
        name = next(spelling for spelling in spellings if spelling not in self._taken)
        self._taken.add(name)
        return name

    def beside(self, node: Node, wish: str) -> str:
        """A further name for a node, the same each time."""
        if (node, wish) not in self._chosen:
            self._chosen[node, wish] = self.take(wish)
        return self._chosen[node, wish]

    def __call__(self, node: Node) -> str:
        """The same each time."""
        if node not in self._chosen:
            wish = self._wishes.get(node) or self._invented(node)
            is_of_row = node.needs > PARAMETER and node.op != "variable"
            self._chosen[node] = self.take(wish, "_t" if is_of_row else "_")
        return self._chosen[node]

    def _invented(self, node: Node) -> str:
        stem = "c" if node.needs <= PARAMETER else "t"
        described = filter(None, [self._description(node, 2)])
        candidates = chain(described, (f"{stem}{n}" for n in count(1)))
        return next(c for c in candidates if c not in self._taken and c not in self._kept_free)

    def _description(self, node: Node, depth: int) -> str | None:
        """What a paper would call it: e for an error, z for a scaled one, e2, log_h, inv_f."""
        if node in self._wishes or not node.args or depth < 0:
            return self._wishes.get(node)
        first, last = (self._description(node.args[i], depth - 1) for i in (0, -1))
        if node.op == "draw":
            return f"{node.detail[0].removeprefix('standard_')}_draw"
        if node.op == "sub" and node.args[0] in self._wishes and node.args[0].needs & DATA:
            return "e"
        if node.op in ("mul", "div") and "e" in (first, last) and None in (first, last):
            return "z"
        if node.op == "square" and last:
            return f"{last}_2" if last[-1].isdigit() else f"{last}2"
        if node.op == "div" and node.args[0].number == 1 and last:
            return f"inv_{last}"
        if node.op == "call" and len(node.args) == 1 and last:
            return f"{node.detail.lower().removeprefix('quick_')}_{last}"
        return None
