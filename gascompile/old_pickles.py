"""Keeps pickles of release 0.1.0 opening. They name modules and fields that have since moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

# Where the classes of each module went. None marks records that are only read for plain values.
_MOVED = {
    "inference.backtest": "forecasting.backtest",
    "inference.estimation": "estimation.estimate",
    "inference.optimality": "optimality.optimality",
    "inference.result": "results.result",
    "inference.rolling": "forecasting.rolling",
    "inference.search": "estimation",
    "inference.search.ascent": "estimation.ascent",
    "inference.search.problems": "estimation.problems",
    "inference.search.strategy": "estimation.strategy",
    "runtime.facts": None,
    "runtime.filtering": "evaluation.filtering",
    "runtime.likelihood": None,
    "runtime.pointwise": "evaluation.conditional",
    "runtime.sample": "data.sample",
}
_RENAMED_FIELDS = {"slopes": "gradients"}


def _successor(home: str | None, name: str) -> type:
    """The class that takes an old one's place. A record is built anew from its fields, without
    what it had cached."""
    if name.startswith("_"):
        raise AttributeError(name)
    kind = getattr(import_module(f"gascompile.{home}"), name) if home else SimpleNamespace
    if not hasattr(kind, "__dataclass_fields__"):
        return kind

    def restore(self: object, state: dict[str, object]) -> None:
        state = {_RENAMED_FIELDS.get(key, key): value for key, value in state.items()}
        self.__class__ = kind
        vars(self).update(
            vars(kind(**{k: state[k] for k in kind.__dataclass_fields__ if k in state}))
        )

    return type(name, (), {"__setstate__": restore})


class _Importer:
    """Python asks it last, so only for modules that no file provides."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != "gascompile" or rest not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = _MOVED[module.__name__.partition(".")[2]]
        vars(module)["__getattr__"] = lambda name: _successor(home, name)


def install() -> None:
    sys.meta_path.append(_Importer())
