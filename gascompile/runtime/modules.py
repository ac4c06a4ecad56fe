"""Generated source as a loaded module, with its machine code cached."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection
from functools import cache as once
from pathlib import Path
from types import ModuleType

from gascompile.runtime import cache
from gascompile.runtime.integrals import call_integrand, share_quadrature
from gascompile.runtime.jit import guard, is_compiled, make_internal
from gascompile.runtime.polling import POLLING_NAMES, with_polls

_SUPPORT = "gascompile_support"
_INNER_KERNELS = ("_gradient", "_long_run")


def _registered(name: str) -> ModuleType:
    """numba finds the module of a cached function by its name."""
    return sys.modules.setdefault(name, ModuleType(name))


def _cached_source(path: Path, make: Callable[[], str]) -> tuple[Path, str]:
    source = cache.read(path)
    if source is None:
        if not cache.write(path, source := make()):
            path = cache.scratch() / path.parent.name / path.name
            cache.write(path, source)
    return path, source


def _execute(module: ModuleType, path: Path, source: str) -> None:
    module.__file__ = str(path)
    # `guard` gives a cache to the functions that need one.
    exec(compile(source.replace("cache=True", "cache=False"), path, "exec"), module.__dict__)


@once
def _support() -> ModuleType:
    """The special functions and the quadrature, compiled once for all models."""

    def source() -> str:
        from gascompile.compiler.render import shared_support

        return shared_support()

    module = _registered(_SUPPORT)
    module.__dict__["_integrand"] = call_integrand
    _execute(module, *_cached_source(cache.folder() / "support.py", source))
    for function in filter(is_compiled, module.__dict__.values()):
        guard(function)
        function.targetoptions["no_cpython_wrapper"] = True
    return module


def load_module(
    package: str,
    path: Path,
    make: Callable[[], str],
    entries: Collection[str],
    load_sibling: Callable[[str], object],
) -> ModuleType:
    """`make` gives the source if the cache lacks it. Python may call only the `entries`."""
    path, source = _cached_source(path, lambda: with_polls(make(), {*entries, *_INNER_KERNELS}))
    _registered(_SUPPORT)
    _registered(package).__path__ = []
    if "from ._inputs import" in source:
        load_sibling("_inputs")
    module = _registered(f"{package}.{path.stem}")
    module.__dict__.update(POLLING_NAMES, __package__=package)
    _execute(module, path, source)
    compiled = {name: value for name, value in module.__dict__.items() if is_compiled(value)}

    @once
    def share_support() -> None:
        shared = _support().__dict__
        module.__dict__.update({name: shared[name] for name in compiled if name in shared})
        share_quadrature(module, _support())

    for name, function in compiled.items():
        if name in entries:
            guard(function, share_support)
        else:
            make_internal(function)
    return module
