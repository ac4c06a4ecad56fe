"""What the optimiser knows of a batch of problems. Each array has a first axis over the problems.

Curvature is L M L', where L L' is the outer product of gradients and M, at first the identity,
learns by BFGS how far that is from the Hessian. Every length is measured in that metric, so the
search is the same in any units.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np

RUNNING, CONVERGED, STALLED, EXHAUSTED, INVALID = range(5)

# As the native back end reads them.
Indices = Annotated[np.ndarray, "out integer[:]"]
Slots = Annotated[np.ndarray, "integer[:]"]
Reals1 = Annotated[np.ndarray, "out real[:]"]
Reals2 = Annotated[np.ndarray, "out real[:, :]"]
Reals3 = Annotated[np.ndarray, "out real[:, :, :]"]
Reals4 = Annotated[np.ndarray, "out real[:, :, :, :]"]


class Rows:
    """Names for the first axis of one array, since each array adds to the cost of a call.

    In compiled code, assigning to a name writes to the array.
    """

    def __init__(self, array: np.ndarray) -> None:
        vars(self).update(zip(type(self).__annotations__, array, strict=True))


class Progress(Rows):
    status: Any
    value: Any  # at the best point so far
    remaining_gain: Any  # as L L' predicts it
    step_size: Any  # scales the step
    nobs: Any
    trials: Any
    failures: Any  # trials since the last that was accepted
    wants_outer: Any  # whether the next trial should come with the outer product
    margin: Any  # the share of its distance to a constraint that a step must leave
    restart_value: Any  # the value when M was last discarded


class Vectors(Rows):
    """Over the free parameters."""

    lower: np.ndarray
    upper: np.ndarray
    # The distance from its bound beyond which a parameter may count as infinite, if there is one.
    horizon: np.ndarray
    point: np.ndarray
    gradient: np.ndarray
    step: np.ndarray
    information: np.ndarray  # the diagonal of L L', per observation
    change: np.ndarray  # the gradient at the trial point, then its fall along the step
    work: np.ndarray
    errors: np.ndarray  # the standard errors that L gives, set at the end


class Matrices(Rows):
    root: np.ndarray  # L
    correction: np.ndarray  # M
    correction_root: np.ndarray  # its Cholesky factor


class Limits(Rows):
    """Over the lower bounds, the upper bounds and the constraints: normal . step >= least."""

    slack: np.ndarray
    second_order: np.ndarray  # what curvature took from the slack in the last trial
    active: np.ndarray
    least: np.ndarray
    multipliers: np.ndarray  # in the order of the active set
    waived: np.ndarray  # whether the held parameters alone break it


class Batch(NamedTuple):
    progress: Reals2
    vectors: Reals3
    matrices: Reals4
    limits: Reals3
    normals: Reals3  # of the limits
    scratch: Reals3  # shared by all problems


class Search(NamedTuple):
    """One problem of a batch."""

    progress: Progress
    vectors: Vectors
    matrices: Matrices
    limits: Limits
    normals: np.ndarray
    scratch: np.ndarray


class Trials(NamedTuple):
    """The points to try, over all parameters, and what the caller finds there."""

    params: Reals2
    values: Reals1
    gradients: Reals2
    outers: Reals3  # the lower triangles of the outer products of gradients
    slacks: Reals2  # of the constraints, which hold where these are not negative
    jacobians: Reals3  # of the slacks


class Settings(NamedTuple):
    slots: Slots  # the free parameter that sets each parameter, or -1 if it is held
    tolerance: float  # the gain that is no longer worth a step
    max_trials: int
