"""The spectral radius of a large loop, against all of its eigenvalues."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from commtopo.control.analysis import radius
from commtopo.control.analysis.radius import MOST_DENSE_ORDER, is_stable, precise_radius, radius_of

ORDER = MOST_DENSE_ORDER + 11
RANDOM = np.random.default_rng(1).standard_normal((ORDER, ORDER)) / np.sqrt(ORDER)
MATRICES = {
    "random": RANDOM,
    "fast": 0.01 * RANDOM,
    "overflowing": 1e30 * RANDOM,
    "zero": 0 * RANDOM,
    "an integrator": block_diag(1, 0.9 * RANDOM),
    "crowded at one": np.diag(np.linspace(0.999, 1.00001, ORDER)),
    "a crowd of slow swings": block_diag(
        *(
            size * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            for size, angle in zip(
                np.linspace(0.88, 0.881, 40), np.linspace(3, 0.1, 40), strict=True
            )
        )
    ),
    "a faint mode beyond one": np.diag(np.r_[1 + 1e-6, np.full(ORDER, 0.5)]),
    "a ring of delays": 0.99 * np.roll(np.eye(ORDER), 1, axis=0),
    "a lag behind delays": np.eye(ORDER, k=1) + np.diag(0.5 * np.eye(ORDER)[0]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_radius_is_that_of_the_largest_eigenvalue(name):
    matrix = MATRICES[name]
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert precise_radius(matrix.dot, len(matrix)) == pytest.approx(expected, rel=1e-10)
    assert is_stable(matrix.dot, len(matrix)) == (expected < 1)


def crowd(seed, largest):
    """Return swings whose poles crowd just inside the unit circle, and one of this size."""
    rng = np.random.default_rng(seed)
    sizes = np.r_[largest, 0.9995 - 1e-3 * np.abs(rng.normal(size=109))]
    poles = sizes * np.exp(1j * rng.uniform(0, 3.14, len(sizes)))
    return sparse.csr_array(block_diag(*([[z.real, -z.imag], [z.imag, z.real]] for z in poles)))


@pytest.mark.parametrize("largest", [0.9999, 1.00001, 1.0005])
def test_the_quick_radius_is_precise_near_one(largest):
    for seed in range(4):
        assert radius_of(crowd(seed, largest)) == pytest.approx(largest, abs=1e-8)


def test_those_crowds_do_mislead_a_rough_radius(monkeypatch):
    monkeypatch.setattr(radius, "NEAR_ONE", 0)
    assert min(radius_of(crowd(seed, 1.0005)) for seed in range(4)) < 1


@pytest.mark.parametrize("name", ["zero", "a ring of delays", "a faint mode beyond one"])
def test_a_loop_too_large_for_every_eigenvalue_gets_a_close_upper_bound(name, monkeypatch):
    monkeypatch.setattr(radius, "MOST_FALLBACK_ORDER", 0)
    monkeypatch.setattr(radius, "BASIS_SIZES", ())
    expected = np.abs(np.linalg.eigvals(MATRICES[name])).max()
    bound = precise_radius(sparse.csr_array(MATRICES[name]).dot, len(MATRICES[name]))
    assert expected <= bound < expected + 3e-4
