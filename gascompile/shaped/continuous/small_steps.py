"""Whether some coefficients make the steps of declared updates small, as a limit needs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy as sp

from gascompile.errors import LimitError
from gascompile.language.symbols import Declared
from gascompile.shaped.continuous.probing import points_of
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.fitting.axes import Axes
from gascompile.shaped.fitting.layout import Layout
from gascompile.shaped.formulas.nodes import reached
from gascompile.shaped.formulas.numeric import Numbers

_NEAR = 0.05  # to 1, for an eigenvalue of the update's Jacobian


def require_small_steps(derived: Derived, drifts: Mapping[Declared, sp.Expr | None]) -> None:
    """Raises LimitError for a rotation, a swap or a reset. A drift with no formula passes."""
    from scipy.optimize import least_squares

    known = {f: drift for f, drift in drifts.items() if drift is not None}
    if not known:
        return
    signature, points = derived.signature, points_of(derived, 2)
    point = {s: v[0] if np.ndim(v) > len(s.shape) else v for s, v in points.values.items()}
    axes, present = (
        Axes({n.name: point[n] for n in signature.sizes}),
        reached(sp.Tuple(*known.values())),
    )
    settable = (*signature.parameters, *signature.constants, *signature.covariates)
    free, states = Layout((s for s in settable if s in present), axes), Layout(known, axes)
    centre = states.flat({f.name: point[f] for f in known})
    near = [states.arrays(centre + d) for s in (1e-4, -1e-4) for d in s * np.eye(states.count)]
    point |= {f: np.array([arrays[f.name] for arrays in near]) for f in known}

    def jacobian(flat: np.ndarray) -> np.ndarray:
        at = Numbers(point | {free.symbols[name]: x for name, x in free.arrays(flat).items()})
        parts = [
            at(x, f.shape).reshape(at.count, -1)[:, states.cells[f.name]] for f, x in known.items()
        ]
        above, below = np.split(np.hstack(parts), 2)
        return np.nan_to_num((above - below) / 2e-4, posinf=1e9, neginf=-1e9)

    def is_small(flat: np.ndarray) -> bool:
        return bool(np.abs(np.linalg.eigvals(jacobian(flat))).max() <= _NEAR)

    flat = free.flat({name: point[s] for name, s in free.symbols.items()})
    # A local trend's Jacobian never vanishes, but its characteristic polynomial does.
    for misfit in (lambda p: jacobian(p).ravel(), lambda p: np.poly(jacobian(p))[1:].real):
        if free.count and not is_small(flat):
            flat = least_squares(misfit, flat, diff_step=1e-4, max_nfev=50).x
    if not is_small(flat):
        raise LimitError(
            f"The update of {', '.join(map(str, known))} turns or resets the state at every step, "
            "so its steps never become small and there is no diffusion limit. Leave seasonal and "
            "swapping states out."
        )
