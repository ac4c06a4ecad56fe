"""The filter, the objective, the simulator and the rest, each written once as a program."""

from gascompile.programs.diffusion import euler
from gascompile.programs.filtering import filter, lyapunov
from gascompile.programs.likelihood import objective
from gascompile.programs.quantities import pointwise
from gascompile.programs.simulating import simulation
from gascompile.programs.start import long_run, long_run_curvature, preparation
from gascompile.programs.supports import first_outside

__all__ = [
    "euler",
    "filter",
    "first_outside",
    "long_run",
    "long_run_curvature",
    "lyapunov",
    "objective",
    "pointwise",
    "preparation",
    "simulation",
]
