"""The Chebyshev tables, with plain functions in place of integrals."""

import numpy as np
import pytest

from tests.support.routines import native


def looked_up(function, points):
    """The function's values through a table, and how often it was called."""
    table, sums, found, calls = np.full((200, 6 + 22 * 2), np.nan), np.zeros((6, 2)), [], 0
    native.clear_table(table)
    for point in points:
        while native.table_lacks(table, point, sums):
            with np.errstate(all="ignore"):
                sums[0] = 0.0, function(table[0, 0])
            sums[3], calls = (1.0, abs(sums[0, 1])), calls + 1
        found.append(sums[0, 1])
    return np.array(found), calls


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (np.exp, -12, 12),
        (lambda x: 1 / (1 + 25 * x**2), -1, 1),
        (lambda x: 1 + abs(x - 0.3), -1, 1),
        (lambda x: 1.0 + (x > 0.3), -1, 1),
        (np.square, 1e-8, 3e-8),
        (np.sqrt, 1e8, 3e8),
        (lambda x: np.sqrt(x - 0.4), 0.5, 1),
    ],
    ids=["steep", "near a pole", "kink", "jump", "tiny", "huge", "undefined nearby"],
)
def test_it_keeps_every_values_digits_with_few_calls(function, low, high):
    points = np.random.default_rng(0).uniform(low, high, 20_000)
    found, calls = looked_up(function, points)
    np.testing.assert_allclose(found, function(points), rtol=1e-11)
    assert calls < len(points) / 10


def test_noise_is_never_interpolated_and_wastes_little():
    def noisy(x):
        return 1 + 1e-9 * np.sin(1e12 * x)

    points = np.random.default_rng(0).uniform(-3, 3, 5000)
    found, calls = looked_up(noisy, points)
    np.testing.assert_array_equal(found, noisy(points))
    assert calls < 1.5 * len(points)


def test_points_beyond_any_panel_get_their_own_value():
    points = np.tile([np.nan, np.inf, -np.inf, 1e300, 0.0], 20)
    np.testing.assert_allclose(looked_up(np.arctan, points)[0], np.arctan(points), atol=1e-15)
