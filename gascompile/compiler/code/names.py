"""Names in generated code: the user's own where Python allows, and none used twice."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count

from gascompile.compiler.code.support import support_names

# What the templates use themselves, and what a linter would mistake for a digit.
_RESERVED = """math np njit abs min max range len int float bool sign O I l t j i n x y ys xs params
initial states moving terms slopes gradient outer total seen first rng path warm_up start out memo
slot work lanes lane row rows chunk means slacks normals values given which dt root draws every
kept_sums kept_states sums rejected until inside item carried column scores with_outer gaps
jacobian done width outers gradients steps z0 z1 z2 z3 gap0 gap1 gap2 gap3 items size gap
block filled weights cells left stop"""


class Names:
    def __init__(self, wanted: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED.split(), *support_names(), *keyword.kwlist}
        self._later = set(wanted)  # kept free for the user's symbols
        self._aliases: dict[str, str] = {}
        self._counters = {"c": count(1), "t": count(1)}

    def take(self, wish: str) -> str:
        name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", wish))[:24].lstrip("_")
        name = name if name.isidentifier() else f"v{name}".encode("ascii", "ignore").decode()
        spellings = chain([name, f"{name}_"], (f"{name}_{n}" for n in count(2)))
        name = next(spelling for spelling in spellings if spelling not in self._taken)
        self._taken.add(name)
        return name

    def alias(self, wish: str) -> str:
        """The same name each time that it is asked for."""
        if wish not in self._aliases:
            self._aliases[wish] = self.take(wish)
        return self._aliases[wish]

    def temporary(self, static: bool) -> str:
        stem = "c" if static else "t"
        numbered = (f"{stem}{n}" for n in self._counters[stem])
        return self.take(next(n for n in numbered if n not in self._taken | self._later))
