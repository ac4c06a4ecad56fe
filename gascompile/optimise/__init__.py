"""Maximises a batch of functions within bounds and constraints. It knows no models.

The method is line-search sequential quadratic programming (Nocedal and Wright 2006, chapter 18).
Each function is a sum of terms, and the outer product of the terms' gradients is the metric, so a
search is the same in any units. Read the files in this order:

- `state`: what is known of each problem.
- `sqp`: one iteration: judge the trial point, and choose the next.
- `curvature`: the quadratic model: Newton's, modified to be concave, or limited-memory BFGS.
- `subproblem`: the model's maximum within the linearised limits.
- `coordinates`: from the caller's parameters to the search's coordinates, and back.
- `linear`: Cholesky's factor and Jacobi's eigenvalues.
- `ending`: what a finished search leaves to its caller.
- `search`: the loop that alternates the caller's evaluations with the iteration.

All but `search` are in the subset of Python that the native back end compiles. `derivative_free`
hands the functions that no gradient can guide to scipy.
"""
