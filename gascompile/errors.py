"""The faults that a user can cause. Each message names the cause and the remedy."""


class GascompileError(ValueError):
    """Bad input of any kind: the base of the other errors, and a ValueError.

    Its message names the cause and the remedy.
    """


class DeclarationError(GascompileError):
    """A fault in a declaration, or in a keyword of `compile` that changes one."""


class DataError(GascompileError):
    """A fault in data, in parameter values, in an option or in a file."""


class LimitError(GascompileError):
    """There is no diffusion limit, or it lacks the law or the rescaling that was asked for."""
