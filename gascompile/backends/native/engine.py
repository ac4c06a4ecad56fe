"""LLVM itself: optimising a unit for this processor, and loading its machine code."""

from __future__ import annotations

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from llvmlite import binding

RUNTIME = "gascompile.unpack"  # one of the symbols of runtime.ll, which stands for them all
C_MATH = (
    *("exp", "expm1", "log", "log1p", "pow", "fmod", "hypot", "erf", "erfc", "tgamma", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
# The methods of a Generator, and the C functions behind them.
DRAWS = {
    "random": "random_standard_uniform",
    "standard_normal": "random_standard_normal",
    "standard_gamma": "random_standard_gamma",
}
# LLVM may call the second row in place of an instruction or a loop.
_C_OTHER = (
    *("malloc", "free", "timespec_get"),
    *("calloc", "memset", "memcpy", "memmove", "floor", "ceil", "rint", "sqrt", "exp2", "ldexp"),
)
_PYTHON = (
    *("PyObject_GetBuffer", "PyBuffer_Release", "PyFloat_AsDouble", "PyLong_AsLongLong"),
    *("PyObject_IsTrue", "PyCapsule_GetPointer", "PyBool_FromLong", "Py_BuildValue", "Py_DecRef"),
    *("PyErr_Occurred", "PyErr_NoMemory", "PyErr_Clear", "PyErr_Format", "PyObject_CallNoArgs"),
    *("PyGILState_Ensure", "PyGILState_Release", "PyEval_SaveThread", "PyEval_RestoreThread"),
)
_FASTCALL = 0x80

# No thread may be inside LLVM when the process forks, or when it unloads LLVM at its end.
LOCK = threading.RLock()
atexit.register(LOCK.acquire)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


class Unit(NamedTuple):
    symbol: str
    needs: Sequence[str]  # the symbols of the units that must be loaded first
    text: str
    generators: Sequence[int] = ()  # a kernel's arguments that are generators
    inputs: Sequence[int] = ()  # and those that are arrays which it only reads


def runtime_unit() -> Unit:
    bits = 8 * ctypes.sizeof(ctypes.c_long)
    text = Template(Path(__file__).with_name("runtime.ll").read_text(encoding="utf-8")).substitute(
        long=f"i{bits}",
        widen="bitcast" if bits == 64 else "sext",
        order=ord("<" if sys.byteorder == "little" else ">"),
    )
    return Unit(RUNTIME, (), text)


@cache
def processor() -> tuple[str, str, str]:
    """The triple, name and features of the processor, whose code another may not run."""
    with LOCK:
        features = ""
        with suppress(RuntimeError):  # LLVM cannot tell on every system
            features = binding.get_host_cpu_features().flatten()
        return binding.get_process_triple(), binding.get_host_cpu_name(), features


def register_width() -> int:
    """How many reals to work on at once. With narrower registers LLVM splits the work."""
    return 8 if "+avx512f" in processor()[2].split(",") else 4


def _new_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = processor()
    target = binding.Target.from_triple(triple)
    # What LLVM's loader can relocate. The code model is its default, which reaches any address.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)


_machine = cache(_new_machine)


@contextmanager
def _optimised(text: str) -> Iterator[Any]:
    """Level 2 takes a quarter longer, and its code for a kernel is no faster."""
    # A context of its own takes the unit's types and constants with it when it is closed.
    with LOCK, binding.create_context() as context, binding.parse_assembly(text, context) as module:
        module.triple, module.data_layout = _machine().triple, str(_machine().target_data)
        module.verify()
        with (
            binding.create_pipeline_tuning_options(speed_level=1) as options,
            binding.create_pass_builder(_machine(), options) as builder,
            builder.getModulePassManager() as passes,
        ):
            passes.run(module, builder)
        yield module


def object_code(unit: Unit) -> bytes:
    with _optimised(unit.text) as module:
        return _machine().emit_object(module)


def assembly(unit: Unit) -> str:
    with _optimised(unit.text) as module:
        return _machine().emit_assembly(module)


def _let_python_run() -> None:
    pass


def _register(library: ctypes.CDLL, name: str, known_as: str = "") -> None:
    binding.add_symbol(name, ctypes.cast(library[known_as or name], ctypes.c_void_p).value)


@cache
def _engine() -> Any:
    windows = sys.platform == "win32"
    library = ctypes.CDLL("ucrtbase" if windows else None)  # Python itself links the C library
    for name in (*C_MATH, *_C_OTHER):
        _register(library, name, "_timespec64_get" if windows and name == "timespec_get" else "")
    if windows:  # a function with a large frame calls this to touch its pages in order
        _register(ctypes.CDLL("ntdll"), "__chkstk")
    for name in _PYTHON:
        _register(ctypes.pythonapi, name)
    binding.add_symbol("gascompile.type_error", id(TypeError))
    binding.add_symbol("gascompile.let_python_run", id(_let_python_run))
    machine, empty = _new_machine(), binding.parse_assembly("")
    empty.triple = machine.triple
    return binding.create_mcjit_compiler(empty, machine)


@cache
def _register_draws() -> None:
    """As numpy's manual does, under "Extending via CFFI"."""
    import numpy.random

    library = ctypes.CDLL(numpy.random._generator.__file__)
    for name in DRAWS.values():
        _register(library, name)


def load(unit: Unit, code: bytes) -> int:
    """The address of the unit's symbol. The units that it needs must have been loaded."""
    with LOCK:
        engine = _engine()
        if unit.generators:
            _register_draws()
        with binding.ObjectFileRef.from_data(code) as file:
            engine.add_object_file(file)
        engine.finalize_object()
        return engine.get_function_address(unit.symbol)


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def python_function(address: int) -> Callable[..., Any]:
    """A built-in function for a kernel's symbol. As its `self`, it keeps its definition alive."""
    method = _MethodDef(b"kernel", address, _FASTCALL, None)
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    return signature(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.byref(method), method, None)
