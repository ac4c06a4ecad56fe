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


def needs_density(what: str, remedy: str = "Declare a logpdf for that.") -> str:
    """The one message for all that a model with a loss cannot do."""
    return (
        f"{what} needs a density, and this model has only a loss, which does not say how the "
        f"observations are distributed. {remedy}"
    )
