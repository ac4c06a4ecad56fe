"""A compiler for score-driven time-series models."""

from importlib import import_module

__version__ = "0.1.0"

# Each public name and its home. They load on first use, so that `import gascompile` stays light.
_HOMES = {
    "DataError": "errors",
    "DeclarationError": "errors",
    "GascompileError": "errors",
    "LimitError": "errors",
    "Model": "language.model",
    "StochasticVolatility": "studies.processes",
    "catalogue": "language.catalogue",
    "compare": "api.comparing",
    "compile": "api.model",
    "covariate": "language.symbols",
    "expect": "language.symbols",
    "lag": "language.symbols",
    "load": "results.result",
    "monte_carlo": "studies.harness",
    "normal_cdf": "language.functions",
    "normal_quantile": "language.functions",
    "observed": "language.symbols",
    "parameter": "language.symbols",
    "qaml": "api.qaml",
    "read": "io.reading",
    "score": "language.symbols",
    "state": "language.symbols",
    "t_cdf": "language.functions",
    "t_quantile": "language.functions",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gascompile' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"gascompile.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
