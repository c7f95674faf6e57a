"""The factorisation beside dense linear algebra, which pivots."""

import numpy as np
import pytest

pytest.importorskip("tieline.models.interior.ldl", reason="the kernel is not compiled")

from tieline.models.interior.system import KktSystem

NO_DEFINITIONS = np.zeros((0, 2), dtype=np.int64)


def random_kkt(seed, convex=True):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    m = rng.integers(0, n + 1)
    half = rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n)
    hessian = half @ half.T + np.eye(n) if convex else half + half.T + np.diag(rng.normal(size=n))
    jacobian = rng.normal(size=(m, n)) * (rng.random((m, n)) < 2 / n)
    jacobian[np.arange(m), rng.permutation(n)[:m]] = 4
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((m, m))]]), n, rng


def system_of(matrix, variables, pattern=None):
    entries = np.nonzero(np.tril(np.abs(matrix if pattern is None else pattern) + np.eye(len(matrix))))
    system = KktSystem(len(matrix), variables, entries, NO_DEFINITIONS)
    system.values[:] = matrix[entries]
    system.pair()
    return system, entries


@pytest.mark.parametrize("convex", [True, False])
def test_solutions_inertia_and_schur_complements_are_those_of_dense_algebra(convex):
    for seed in range(25):
        matrix, n, rng = random_kkt(seed, convex)
        system, _ = system_of(matrix, n)
        assert system.factorise() == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0) - (len(matrix) - n)
        system.right[:] = rng.normal(size=len(matrix))
        assert system.solve()
        assert system.solution == pytest.approx(np.linalg.solve(matrix, system.right), rel=1e-6, abs=1e-8)
        some = rng.integers(0, n, size=rng.integers(0, 9))  # in any order, and with repeats
        expected = np.linalg.inv(matrix)[np.ix_(some, some)]
        assert system._ldl.inverse_block(some) == pytest.approx(expected, rel=1e-6, abs=1e-8)
        assert system.inverse_block(some) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_rows_and_columns_scaled_over_twelve_decades_lose_no_accuracy():
    for seed in range(15):
        matrix, n, rng = random_kkt(seed)
        scale = 10 ** rng.uniform(-6, 6, len(matrix))
        system, _ = system_of(scale[:, None] * matrix * scale, n)
        right = rng.normal(size=len(matrix))
        system.right[:] = scale * right
        assert system.factorise() == 0 and system.solve()
        assert scale * system.solution == pytest.approx(np.linalg.solve(matrix, right), rel=1e-4, abs=1e-6)


def test_a_singular_matrix_and_one_that_holds_no_number_are_refused():
    repeated = np.array([[1.0, 0, 1, 1], [0, 1, 1, 1], [1, 1, 0, 0], [1, 1, 0, 0]])
    system, _ = system_of(repeated, 2)
    assert system.factorise() is None
    system, _ = system_of(np.eye(3), 3)
    system.values[1] = np.nan
    assert system.factorise() is None


def test_a_pivot_that_has_vanished_is_noticed_and_pairing_again_mends_it():
    matrix = np.array([[0, 0, 100.0], [0, 1, 1], [100, 1, 0]])
    system, entries = system_of(matrix, 2)
    matrix = np.array([[1.0, 0, 0], [0, 0, 1], [0, 1, 0]])
    system.values[:], system.right[:] = matrix[entries], [1, 2, 3]
    assert system.factorise() is None
    system.pair()
    assert system.factorise() == 0 and system.solve()
    assert system.solution == pytest.approx([1, 3, 2])


def test_arrays_of_the_wrong_length_are_refused():
    system, _ = system_of(np.eye(3), 3)
    with pytest.raises(ValueError, match="one value for each entry"):
        system._ldl.factorise(np.ones(2))
    with pytest.raises(ValueError, match="one value for each unknown"):
        system._ldl.solve(np.ones(3), np.ones(2))
