"""Ways to run a program, each as a function of its inputs that returns the result and outputs."""

import importlib
import math
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np

import gascompile
from gascompile.backends.native.linking import functions_of
from gascompile.backends.numba.package import package_files
from gascompile.io.package import write_package
from gascompile.ir.interpreter import interpret
from gascompile.ir.types import Size
from gascompile.ir.verifier import verify
from gascompile.pipeline import package_programs
from gascompile.runtime.machine_code import compiled_kernel


def outputs_for(program, inputs, **sizes):
    """Zeros of the right shapes, with the sizes that the inputs give."""
    for node, value in zip(program.inputs, inputs, strict=True):
        for axis, length in zip(node.type.shape, np.shape(value), strict=True):
            if isinstance(axis, Size):
                sizes.setdefault(axis.name, length - axis.offset)
    return [
        np.zeros([a if isinstance(a, int) else sizes[a.name] + a.offset for a in node.type.shape])
        for node in program.outputs
    ]


def _run(function, program, inputs, **sizes):
    outputs = outputs_for(program, inputs, **sizes)
    result = function(*inputs, *outputs)
    return [math.nan if result is None else result, *outputs]


def interpreted(program, inputs, **sizes):
    return _run(partial(interpret, verify(program)), program, inputs, **sizes)


def native(program, inputs, **sizes):
    return _run(compiled_kernel(functions_of(verify(program))), program, inputs, **sizes)


@contextmanager
def imported(files, folder):
    """A generated package, under the name of its folder."""
    write_package(folder, files)
    sys.path.insert(0, str(folder.parent))
    try:
        yield importlib.import_module(folder.name)
    finally:
        sys.path.remove(str(folder.parent))
        for name in [name for name in sys.modules if name.split(".")[0] == folder.name]:
            del sys.modules[name]


def by_numba(program, inputs, folder):
    """Printed in place of the gradient of a model's package."""
    kernels = gascompile.compile("normal")._kernels
    programs = package_programs(kernels.derived) | {"gradient": verify(program)}
    with imported(package_files(kernels.derived, kernels.facts, programs), folder) as package:
        return _run(package.likelihood._gradient, program, inputs)


def assert_agree(found, expected, tolerance):
    """Each array to this share of its largest finite element."""
    for one, other in zip(found, expected, strict=True):
        size = np.abs(np.asarray(other, dtype=float))
        scale = size[np.isfinite(size)].max(initial=0)
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * scale + 1e-14)
