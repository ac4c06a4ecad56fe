"""Each pass, and each back end, against the interpreter on seeded random programs."""

from functools import partial

import numpy as np
import pytest

from gascompile.ir.graph import walk
from gascompile.ir.program import Let, Scan, statements_in
from gascompile.passes import (
    directional,
    expand_arrays,
    fits_in_lanes,
    forward,
    has_second_derivatives,
    hessian,
    hoist,
    in_turn,
    logs_of_products,
    reduce_strength,
    reverse,
    side_by_side,
    split_scans,
    tabulate,
)
from tests.ir.random_programs import random_inputs, random_program
from tests.ir.running import assert_agree, by_numba, interpreted, native

SEEDS = [pytest.param(s, marks=() if s < 8 else pytest.mark.full) for s in range(32)]
REWRITES = [logs_of_products, tabulate, reduce_strength, expand_arrays, hoist, split_scans]
# The interpreter differences a matrix's power and t_cdf in nu, and has its own quadrature.
EXACT, INDEPENDENT = 1e-9, 2e-7


def with_jacobian(program, seed, rows=25):
    inputs = random_inputs(program, seed, rows)
    return [*inputs, np.random.default_rng(seed).normal(size=(len(inputs[3]), len(inputs[2])))]


def rewritten(program, rewrites=REWRITES):
    for rewrite in rewrites:
        program = rewrite(program)
    return program


def gradients(program):
    return {
        "unrolled": forward(program, chained=["initial"], outer=True, unrolled=True),
        "vectors": forward(program, chained=["initial"], outer=True, unrolled=False),
        "reverse": reverse(program, chained=["initial"]),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_forward_mode_meets_differences_and_reverse_mode_meets_forward(seed):
    program = random_program(seed)
    y, x, params, initial, jacobian = inputs = with_jacobian(program, seed, 12)
    found = {name: interpreted(p, inputs) for name, p in gradients(program).items()}
    assert np.isfinite(found["unrolled"][0])
    assert_agree(found["vectors"], found["unrolled"], 1e-9)
    assert_agree(found["reverse"], found["unrolled"][:2], 1e-9)
    direction = 1e-6 * np.random.default_rng(seed).normal(size=len(params))
    ahead, behind = (
        interpreted(program, [y, x, params + d, initial + jacobian @ d])[0]
        for d in (direction, -direction)
    )
    size = np.abs(found["unrolled"][1]) @ np.abs(direction)
    assert abs((ahead - behind) / 2 - found["unrolled"][1] @ direction) < 1e-6 * size + 1e-11


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_outer_product_is_that_of_each_rows_score(seed):
    program = gradients(random_program(seed))["unrolled"]
    y, x, *rest = with_jacobian(program, seed, 10)
    sums = [interpreted(program, [y[:n], x[: n + 1], *rest]) for n in range(11)]
    scores = np.diff([found[1] for found in sums], axis=0)
    assert_agree([sums[-1][2]], [np.tril(scores.T @ scores)], 1e-10)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_second_derivatives_meet_differences_of_the_gradient(seed):
    program = random_program(seed)
    y, x, params, initial, jacobian = inputs = with_jacobian(program, seed, 12)
    first_order = gradients(program)["unrolled"]
    _, _, _, lower, adjoints = found = interpreted(hessian(program), inputs)
    assert_agree(found[:3], interpreted(first_order, inputs), EXACT)
    direction = np.random.default_rng(seed).normal(size=len(params))
    product = (lower + np.tril(lower, -1).T) @ direction
    ahead, behind = (
        interpreted(first_order, [y, x, params + d, initial + jacobian @ d, jacobian])[1]
        for d in (1e-6 * direction, -1e-6 * direction)
    )
    assert_agree([product], [(ahead - behind) / 2e-6], 1e-6)
    by_reverse = reverse(directional(program), chained=["initial"])
    rates = direction, jacobian @ direction
    assert_agree([interpreted(by_reverse, [*inputs[:4], *rates, jacobian])[1]], [product], EXACT)
    with_still_start = interpreted(first_order, [*inputs[:4], 0 * jacobian])[1]
    assert_agree([with_still_start + adjoints @ jacobian], [found[1]], EXACT)


@pytest.mark.parametrize(("seed", "width"), [(0, 4), (2, 8), (4, 8), (6, 4)])
def test_a_split_hessian_meets_the_interpreter(seed, width):
    """Past a block of rounds, with a last group of lanes that is not full."""
    program = hessian(random_program(seed))
    inputs = with_jacobian(program, seed, 470 if seed < 4 else 27)
    split = rewritten(program, [*REWRITES[:4], partial(split_scans, width=width), hoist])
    assert_agree(native(split, inputs), interpreted(program, inputs), EXACT)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_rewriting_pass_keeps_the_meaning(seed):
    objective = random_program(seed)
    inputs = with_jacobian(objective, seed, 6)
    for program in (objective, *gradients(objective).values()):
        given = inputs[: len(program.inputs)]
        expected = interpreted(program, given)
        for rewrite in REWRITES:
            assert_agree(interpreted(rewrite(program), given), expected, EXACT)


def test_the_passes_do_rewrite():
    program = random_program(1)

    def operations(p):
        return {node.detail if node.op == "call" else node.op for node in walk(p.roots)}

    assert {"interpolated", "memoised"} <= operations(tabulate(program)) - operations(program)
    assert "quick_exp" in set().union(
        *(operations(reduce_strength(random_program(s))) for s in range(4))
    )
    scans = [s for s in statements_in(logs_of_products(program).body) if isinstance(s, Scan)]
    assert [r.kind for r in scans[0].reductions].count("log") >= 1
    assert sum(isinstance(s, Let) for s in hoist(program).body) > len(program.inputs[2].type.shape)
    assert {"lane_log", "lane_sum"} <= operations(split_scans(program))
    vectors = gradients(program)["vectors"]
    assert "scatter" in operations(vectors) - operations(expand_arrays(vectors))


@pytest.mark.parametrize("seed", SEEDS)
def test_machine_code_meets_the_interpreter(seed):
    objective = random_program(seed)
    # Past a block of the outer product, and enough rows to build a table's panels.
    inputs = with_jacobian(objective, seed, 270 if seed % 8 < 2 else 25)
    tolerance = INDEPENDENT if seed % 2 else EXACT
    variants = gradients(objective)
    expected = interpreted(variants["unrolled"], inputs)
    assert_agree(native(objective, inputs[:4]), expected[:1], tolerance)
    for program in variants.values():
        found = native(rewritten(program), inputs)
        assert_agree(found, expected[: len(found)], tolerance)


@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(s, marks=pytest.mark.full) for s in (0, 1, 3, 4, 6))]
)
def test_numba_meets_the_interpreter(seed, tmp_path):
    variants = gradients(random_program(seed))
    program = variants[["unrolled", "reverse", "vectors"][seed % 3]]
    inputs = with_jacobian(program, seed)
    found = by_numba(rewritten(program, REWRITES[:-1]), inputs, tmp_path / "package")
    assert_agree(found, interpreted(program, inputs), INDEPENDENT if seed % 2 else EXACT)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_batches_meet_their_problems_one_by_one(seed):
    """With ragged lengths, a last group that is not full, and two problems that fail."""
    objective = random_program(seed)
    program = hessian(objective) if seed % 4 else gradients(objective)["unrolled"]
    problems = [with_jacobian(program, seed, rows) for rows in (3, 9, 1, 14, 2, 8, 5, 4, 7, 6, 10)]
    problems[1][0][-1, 0], problems[4][2][0] = 99.0, -9.0
    expected = [interpreted(program, problem) for problem in problems]
    assert [found[0] == -np.inf for found in expected].count(True) == 2
    y, x, *stacked = zip(*problems, strict=True)
    ends = np.cumsum([len(rows) for rows in x])
    rows = np.column_stack([ends - [len(rows) for rows in x], ends - 1])
    y = np.concatenate([np.vstack([part, [[77.0, 0.0]]]) for part in y])
    items = np.array([10, 0, 1, 2, 3, 4, 5, 7, 8, 9])
    inputs = [items, rows, y, np.concatenate(x), *map(np.array, stacked)]
    assert fits_in_lanes(program)
    for batch in (
        in_turn(program),
        side_by_side(program, 4),
        hoist(side_by_side(rewritten(program, REWRITES[:-1]), 8)),
    ):
        for run in (interpreted, native):
            _, *found = run(batch, inputs)
            assert not any(array[6].any() for array in found)
            for i in items:
                count = 1 if expected[i][0] == -np.inf else None
                assert_agree([a[i] for a in found][:count], expected[i][:count], EXACT)


def test_a_matrix_power_has_no_second_derivative():
    assert has_second_derivatives(random_program(0))
    assert not has_second_derivatives(random_program(1))


def test_what_vector_units_lack_does_not_fit_in_lanes():
    assert not fits_in_lanes(random_program(1))
    assert not fits_in_lanes(expand_arrays(gradients(random_program(0))["vectors"]))
