"""The faults that a user can cause. Each message names the cause and the remedy."""


class GascompileError(ValueError):
    """Bad input of any kind."""


class DeclarationError(GascompileError):
    """A fault in a model's declaration."""


class DataError(GascompileError):
    """A fault in data, in parameter values or in a file."""


class LimitError(GascompileError):
    """The model has no diffusion limit, or none at these parameters."""
