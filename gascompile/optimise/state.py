"""What the optimiser knows of a batch of problems."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np

RUNNING, CONVERGED, STALLED, EXHAUSTED, INFEASIBLE, INVALID = range(6)

# As the native back end reads them.
Indices = Annotated[np.ndarray, "out integer[:]"]
Slots = Annotated[np.ndarray, "integer[:]"]
Table = Annotated[np.ndarray, "real[:, :]"]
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


class Box(Rows):
    """The bounds of the free parameters, which all problems share."""

    lower: np.ndarray
    upper: np.ndarray
    # The bound whose log distance is the parameter's coordinate; NaN if it is its own coordinate.
    origin: np.ndarray


class Progress(Rows):
    status: Any
    value: Any  # at the best point so far
    remaining_gain: Any  # as the model predicts it
    trials: Any
    refusals: Any  # since the last trial that was accepted
    length: Any  # the share of the step that the trial takes
    radius: Any  # the longest first trial of a step, in standard errors; 0 if there is no limit
    pairs: Any  # that BFGS has stored since it last forgot them
    restart_value: Any  # the value at which misleading pairs were last forgotten
    misfit: Any  # the mean eigenvalue of the outer product over minus the Hessian, set at the end
    wants_curvature: Any  # whether the next trial should come with it
    age: Any  # the trials since it was read
    travelled: Any  # the standard errors since then
    is_concave: Any  # whether the Hessian was then negative definite
    last_gain: Any  # what the step before promised


class Vectors(Rows):
    """Over the free parameters. Derivatives and steps are in the coordinates."""

    point: np.ndarray  # the best parameters so far
    scale: np.ndarray  # their derivatives in the coordinates
    gradient: np.ndarray
    step: np.ndarray
    pull: np.ndarray  # the gradient of the Lagrangian, which the model turned into the step
    errors: np.ndarray  # standard errors, set at the end


class Matrices(Rows):
    """Lower triangles."""

    hessian: np.ndarray
    outer: np.ndarray
    factor: np.ndarray  # Cholesky's, of the model's curvature; at the end, of the outer product


class Limits(Rows):
    """Over the lower bounds, the upper bounds and the constraints: normal . step >= least."""

    slack: np.ndarray  # of a constraint
    least: np.ndarray
    multipliers: np.ndarray  # above 0 for the limits that bind
    approaches: np.ndarray  # the steps in a row that it has bound
    correction: np.ndarray  # what its curvature took from its slack in the last trial
    waived: np.ndarray  # whether the held parameters alone break it


class Search(NamedTuple):
    """One problem."""

    box: Box
    progress: Progress
    vectors: Vectors
    matrices: Matrices
    limits: Limits
    normals: np.ndarray  # of the limits
    pairs: np.ndarray  # each a step, and the fall of the gradient along it
    terms: float  # how many its function has


class Batch(NamedTuple):
    """The arrays of `Search`, with a first axis over the problems."""

    progress: Reals2
    vectors: Reals3
    matrices: Reals4
    limits: Reals3
    normals: Reals3
    pairs: Reals3


class Trials(NamedTuple):
    """The points to try, over all parameters, and what the caller finds there."""

    params: Reals2
    values: Reals1
    gradients: Reals2
    outers: Reals3  # the lower triangles of the outer products of the terms' gradients
    hessians: Reals3  # lower triangles too; read only by Newton's method
    slacks: Reals2  # of the constraints, which hold where these are not negative
    jacobians: Reals3  # of the slacks


class Settings(NamedTuple):
    slots: Slots  # the free parameter that sets each parameter, or -1 if it is held
    box: Table
    terms: Slots  # of each function
    newton: bool  # whether the curvature is the Hessian too, and not the outer product alone
    ends_exactly: bool  # whether the last trial should have the curvature, which the caller wants
    tolerance: float  # the gain that is no longer worth a step
    max_trials: int
    interval: int  # while the maximum is far, the trials from one curvature to the next
