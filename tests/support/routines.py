"""The support routines and small kernels, compiled by the native back end."""

import ast
import textwrap
from functools import cache

import numpy as np

from gascompile.runtime.machine_code import compiled_kernel


@cache
def kernel(source, fused=True):
    return compiled_kernel(ast.parse(textwrap.dedent(source)).body, fused)


def _annotation(value):
    if isinstance(value, np.ndarray):
        return f"out real[{', '.join(':' * value.ndim)}]"
    return {bool: "boolean", int: "integer"}.get(type(value), "real")


class _Routines:
    def __getattr__(self, name):
        def routine(*arguments):
            listed = ", ".join(f"a{i}: {_annotation(a)!r}" for i, a in enumerate(arguments))
            passed = ", ".join(f"a{i}" for i in range(len(arguments)))
            return kernel(f"def entry({listed}): return {name}({passed})")(*arguments)

        if name.startswith("_"):
            raise AttributeError(name)
        routine.__name__ = name
        return vars(self).setdefault(name, routine)


native = _Routines()
