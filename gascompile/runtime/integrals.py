"""Lets every model use one compiled copy of the quadrature, which takes seconds to compile.

A generated module carries its own copy, bound to its integrands, so that it stands alone. Here
the copy is swapped for the shared one, which gets the integrand's address along with `which`.
numba would not cache a function that is passed to another in the ordinary way.
"""

from __future__ import annotations

import re
from types import ModuleType
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

_ARGUMENTS = (types.float64,) * 3 + (types.float64[::1],) * 2
_ROUTINE = re.compile(r"(_integrate|_tabulate|_table_quantile|_sum|_count_quantile)(\d)")


@intrinsic
def call_integrand(typing: Any, which: Any, z: Any, gap: Any, given: Any, values: Any) -> Any:
    """Call the integrand at the address which[0], for its case which[1]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, case = (builder.extract_value(args[0], i) for i in (0, 1))
        kind = context.call_conv.get_function_type(types.float64, _ARGUMENTS)
        function = builder.inttoptr(address, kind.as_pointer())
        call = context.call_conv.call_function
        return call(builder, function, types.float64, _ARGUMENTS, [case, *args[1:]])[1]

    return types.float64(which, *_ARGUMENTS[1:]), generate


def _address_of(integrand: Any) -> Any:
    @intrinsic
    def address(typing: Any) -> Any:
        integrand.compile(_ARGUMENTS)
        compiled = integrand.overloads[_ARGUMENTS]

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs([compiled.library])
            function = context.declare_function(builder.module, compiled.fndesc)
            return builder.ptrtoint(function, context.get_value_type(types.intp))

        return types.intp(), generate

    return address


def share_quadrature(module: ModuleType, support: ModuleType) -> None:
    for name, own in list(module.__dict__.items()):
        if found := _ROUTINE.fullmatch(name):
            code = own.py_func.__code__
            rest = ", ".join(code.co_varnames[1 : code.co_argcount])
            address = _address_of(getattr(module, f"_integrand{found[2]}"))
            scope = {"shared": getattr(support, found[1]), "address": address}
            exec(
                f"def {name}(which, {rest}):\n    return shared((address(), which), {rest})", scope
            )
            setattr(module, name, njit(inline="always")(scope[name]))
