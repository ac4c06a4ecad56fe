"""The type of a value: what its elements are, and its shape."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Element = Literal["real", "integer", "boolean", "generator"]


@dataclass(frozen=True)
class Size:
    """A length that the arguments give at run time, plus a whole number."""

    name: str
    offset: int = 0

    def __add__(self, offset: int) -> Size:
        return Size(self.name, self.offset + offset)


@dataclass(frozen=True)
class Lanes:
    """The axis of a value that fills a vector register, with a problem in each lane."""

    width: int


Dimension = int | Size | Lanes
ROWS = Size("rows")  # of a sample


@dataclass(frozen=True)
class Type:
    element: Element
    shape: tuple[Dimension, ...] = ()

    @property
    def lanes(self) -> int:
        """The width of the vector register, or 0."""
        return next((axis.width for axis in self.shape if isinstance(axis, Lanes)), 0)

    @property
    def is_array(self) -> bool:
        """Whether it lives in memory."""
        return bool(self.shape) and not self.lanes


REAL, INTEGER, BOOLEAN = Type("real"), Type("integer"), Type("boolean")
GENERATOR = Type("generator")


def reals(*shape: Dimension) -> Type:
    return Type("real", shape)
