"""Each pass takes a program to another: one with the same meaning, a derivative, or a batch."""

from gascompile.passes.arrays import expand_arrays
from gascompile.passes.batching import in_turn
from gascompile.passes.forward_mode import forward, is_small
from gascompile.passes.fractional import expand_histories, remembers
from gascompile.passes.hoisting import hoist
from gascompile.passes.lanes import fits_in_lanes, side_by_side
from gascompile.passes.logarithms import logs_of_products
from gascompile.passes.reverse_mode import reverse
from gascompile.passes.second_order import (
    directional,
    has_dear_second_derivatives,
    has_second_derivatives,
    hessian,
)
from gascompile.passes.splitting import split_scans
from gascompile.passes.strength import reduce_strength
from gascompile.passes.tables import tabulate

__all__ = [
    "directional",
    "expand_arrays",
    "expand_histories",
    "fits_in_lanes",
    "forward",
    "has_dear_second_derivatives",
    "has_second_derivatives",
    "hessian",
    "hoist",
    "in_turn",
    "is_small",
    "logs_of_products",
    "reduce_strength",
    "remembers",
    "reverse",
    "side_by_side",
    "split_scans",
    "tabulate",
]
