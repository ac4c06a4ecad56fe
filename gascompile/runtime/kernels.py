"""A model's generated modules, each loaded from the cache or compiled when it is first used."""

from __future__ import annotations

import json
import threading
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gascompile.facts import Facts
from gascompile.runtime import cache

if TYPE_CHECKING:
    from gascompile.compiler.program import Program
    from gascompile.derivation.derived import DerivedModel
    from gascompile.language.model import Model

# The compiled functions that Python calls, in the modules where that is not just `evaluate`.
_ENTRIES = {
    "_inputs": ("_long_run", "_first_outside"),
    "diffusion": ("_advance",),
    "filtering": ("_filter",),
    "fitting": ("prepare",),
    "growth": ("lyapunov",),
    "likelihood": ("_loglik", "_gradient"),
    "simulation": ("_simulate",),
    "state_diffusion": ("_advance",),
}
_LOCK = threading.RLock()
_LOADED: dict[Path, Kernels] = {}


def kernels_of(tree: dict[str, Any]) -> Kernels:
    """The one Kernels of this process for a model, which is given as plain data."""
    folder = cache.folder() / cache.digest(json.dumps(tree, sort_keys=True))
    with _LOCK:
        if folder not in _LOADED:
            _LOADED[folder] = Kernels(tree, folder)
        return _LOADED[folder]


class Kernels:
    """Pickles as its model, so that another machine needs no declaration file."""

    def __init__(self, tree: dict[str, Any], folder: Path) -> None:
        self.tree, self._folder = tree, folder
        self._package = f"gascompile_{folder.parent.name}_{folder.name}".replace("-", "_")
        self._modules: dict[str, ModuleType] = {}
        text = cache.read(folder / "facts.json")
        if text is None:
            text = json.dumps(asdict(self.program.facts))
            cache.write(folder / "facts.json", text)
        self.facts = Facts.from_data(json.loads(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return kernels_of, (self.tree,)

    @cached_property
    def model(self) -> Model:
        from gascompile.language.trees import from_tree

        return from_tree(self.tree)

    @cached_property
    def program(self) -> Program:
        from gascompile.compiler.program import Program

        return Program(self.model)

    @property
    def derived(self) -> DerivedModel:
        return self.program.derived

    @cached_property
    def has_lanes(self) -> bool:
        """Whether the likelihood can be evaluated for several problems in one vector."""
        if (text := cache.read(self._folder / "has_lanes.json")) is None:
            text = json.dumps(self.program.has_lanes)
            cache.write(self._folder / "has_lanes.json", text)
        return json.loads(text)

    def module(self, name: str) -> Any:
        if name not in self._modules:
            with _LOCK:
                if name not in self._modules:
                    self._modules[name] = self._load(name)
        return self._modules[name]

    def _load(self, name: str) -> ModuleType:
        from gascompile.runtime.modules import load_module

        def source() -> str:
            return self.program.source(name)

        entries = _ENTRIES.get(name, ("evaluate",))
        return load_module(self._package, self._folder / f"{name}.py", source, entries, self.module)
