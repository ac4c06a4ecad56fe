"""The kernels of a model with arrays, called with arrays by name."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gascompile.algebra.memo import memoised
from gascompile.data.arguments import require_memory
from gascompile.language.symbols import Declared
from gascompile.runtime import cache
from gascompile.runtime.kernels import Cached
from gascompile.shaped.derivation.long_run import LongRun, long_run
from gascompile.shaped.signature import Signature

if TYPE_CHECKING:
    from gascompile.ir.program import Program
    from gascompile.shaped.derivation.derived import Derived


class ArrayKernels(Cached):
    def __init__(self, tree: dict[str, Any], folder: Path) -> None:
        super().__init__(tree, folder)
        self.signature = Signature(self.model)
        self.facts: dict[str, Any] = self.remembered("facts", _facts)
        self._requests: dict[str, tuple[str, ...]] = {}

    @cached_property
    def derived(self) -> Derived:
        from gascompile.shaped.derivation.derived import Derived

        return Derived(self.model)

    @memoised
    def program(self, name: str, *options: str) -> Program:
        """A name in `compiling.pipeline.PROGRAMS`, and its options."""
        from gascompile.shaped.compiling.pipeline import PROGRAMS

        return PROGRAMS[name](self.derived, *options)  # type: ignore[operator]

    def functions(self, name: str, *options: Any) -> list[ast.FunctionDef]:
        from gascompile.backends.native.linking import functions_of

        return functions_of(self.program(*self._requests[name]), reorders=True)

    def package(self) -> dict[str, str]:
        """The text of each file of the generated package."""
        from gascompile.shaped.package import package_files

        return package_files(self.derived, self.facts)

    def has(self, quantity: str) -> bool:
        """Whether the law has a formula for this name in `compiling.quantities`."""

        def find(derived: Derived) -> bool:
            from gascompile.shaped.compiling.quantities import formula_of

            return formula_of(derived, derived.row(), quantity) is not None

        return bool(self.remembered(f"has-{cache.digest(quantity)[:16]}", find))

    @memoised
    def long_run(self, f: Declared) -> LongRun | None:
        return long_run(self.signature, f, self.facts["driver_means"].get(f.name))

    @memoised
    def _loaded(self, *request: str) -> tuple[Any, list[Any]]:
        name = f"{request[0]}-{cache.digest(*request)[:16]}"  # a symbol's name may suit no file
        self._requests[name] = request
        arguments = self.remembered(name, lambda _: _arguments(self.program(*request)))
        return self.kernel(name), arguments

    def run(self, request: tuple[str, ...], given: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Returns the outputs. Those that are not `given` start as zeros; a scalar has one
        element."""
        kernel, arguments = self._loaded(*request)
        outputs, values = {}, []
        for name, axes, is_output in arguments:
            if is_output and name not in given:
                shape = [given[n] if isinstance(n, str) else n for n in axes]
                require_memory(float(np.prod(shape, dtype=float)), *_too_large(name, shape))
                outputs[name] = (np.empty if name.startswith("_tape") else np.zeros)(shape)
            elif is_output:
                outputs[name] = given[name]
            values.append(outputs[name] if is_output else given[name])
        kernel(*values)
        return outputs


def _too_large(name: str, shape: list[int]) -> tuple[str, str]:
    what = f"The {' of '.join(name.strip('_').split('.')[-2:])}, of shape {tuple(shape)},"
    return what, "Ask for fewer rows, paths or series."


def _arguments(program: Program) -> list[Any]:
    """Each one's name, its axes, and whether it is an output."""

    def axis(length: Any) -> Any:
        return getattr(length, "name", length) if length != ROWS else "_rows"

    from gascompile.ir.types import ROWS

    return [
        [node.detail, list(map(axis, node.type.shape)), node in program.outputs]
        for node in program.arguments
    ]


def _facts(derived: Derived) -> dict[str, Any]:
    from gascompile.shaped.derivation.facts import facts_of

    return facts_of(derived)
