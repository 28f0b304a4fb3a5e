import json
import runpy

import control
import numpy as np
import pytest
from scipy import io, signal
from scipy.integrate import solve_ivp

from commtopo.core.errors import InputError
from commtopo.plants.ieee39 import ieee39, power_terms
from commtopo.plants.ieee39_data import INERTIA
from commtopo.plants.random_network import random_network
from commtopo.plants.state_space import from_file, from_matrices, from_object
from support import SHARED

RNG = np.random.default_rng(0)
MATRICES = {
    "A": 0.3 * RNG.normal(size=(2, 2)),
    "B": 1e-7 * RNG.normal(size=(2, 3)),
    "C": RNG.normal(size=(3, 2)),
    "D": RNG.normal(size=(3, 3)),
}
AGENTS = {"east": ([3, 1], [2]), "west": ([], [1])}


@pytest.mark.skipif(not SHARED.exists(), reason="needs the reference generator")
@pytest.mark.parametrize("agents", [2, 4, 30])
def test_a_random_network_is_the_reference_generators(agents):
    reference = runpy.run_path(str(SHARED / "cases" / "network.py"))["random_network"]
    ours, theirs = np.random.default_rng(agents), np.random.default_rng(agents)
    plant = random_network(agents, ours)
    for matrix, expected in zip(
        (plant.a, plant.b, plant.c), reference(agents, theirs), strict=True
    ):
        np.testing.assert_allclose(matrix, expected, atol=1e-15)
    assert ours.random() == theirs.random()


def test_a_random_network_is_connected_and_damped():
    radii = np.sort(np.abs(np.linalg.eigvals(random_network(20, np.random.default_rng(1)).a)))
    assert radii[-1] == pytest.approx(1)
    assert radii[-2] < 1 - 1e-6


def test_the_reduced_39_bus_network_gives_the_cases_dispatch():
    megawatts = [250, 677.87, 650, 632, 508, 650, 560, 540, 830, 1000]
    np.testing.assert_allclose(100 * power_terms().real.sum(axis=1), megawatts, atol=0.05)


def test_the_39_bus_plant_follows_the_nonlinear_swing_equation():
    terms, inertia = power_terms(), np.array(list(INERTIA.values())) / (np.pi * 60)
    push = 1e-3 * np.random.default_rng(0).normal(size=10)

    def slope(_, state):
        turn, speed = np.exp(1j * state[:10]), state[10:]
        extra = (turn * (terms @ turn.conj()) - terms.sum(axis=1)).real
        return np.r_[speed, (push - extra) / inertia - 0.7 * speed]

    times = 0.05 * np.arange(30)
    exact = solve_ivp(slope, (0, times[-1]), np.zeros(20), t_eval=times, rtol=1e-9, atol=1e-13)
    degrees = ieee39(0.05, damping=0.7).respond(np.tile(push, (30, 1)))
    np.testing.assert_allclose(degrees, np.rad2deg(exact.y[:10].T), atol=1e-6)
    assert np.abs(degrees).max() > 1e-3


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json", "control", "scipy"])
def test_a_state_space_plant_responds_as_scipy_says(tmp_path, suffix):
    path = tmp_path / f"plant{suffix}"
    if suffix == "control":
        system = control.ss(*MATRICES.values(), 0.1, inputs=["p", "q", "r"])
        plant = from_object(system, {**AGENTS, "east": (["r", 1], ["y[1]"])})
    elif suffix == "scipy":
        plant = from_object(signal.StateSpace(*MATRICES.values(), dt=0.1), AGENTS)
    else:
        if suffix == ".npz":
            np.savez(path, **{name.lower(): value for name, value in MATRICES.items()})
        elif suffix == ".mat":
            io.savemat(path, MATRICES)
        else:
            path.write_text(json.dumps({k: v.tolist() for k, v in MATRICES.items()}, indent="\t"))
        plant = from_file(path, AGENTS)
    inputs = np.random.default_rng(1).normal(size=(20, 3)) * [1, 0, 1]
    expected = signal.dlsim((*MATRICES.values(), 1), inputs)[1]
    np.testing.assert_allclose(plant.respond(inputs[:, [2, 0]]), expected[:, [1, 0]], rtol=1e-12)
    assert plant.layout.signals == ("u_east.1", "u_east.2", "y_east", "y_west")


@pytest.mark.parametrize(
    ("change", "agents", "message"),
    [
        ({"B": np.ones((3, 3))}, AGENTS, r"B has shape \(3, 2\)"),
        ({"D": np.ones((2, 2))}, AGENTS, "D has shape"),
        ({"A": [[1, 2], [3]]}, AGENTS, "equally long"),
        ({"A": [[np.nan, 0], [0, 1]]}, AGENTS, "finite real"),
        ({"A": 1j * np.eye(2)}, AGENTS, "finite real"),
        ({}, {"east": ([0], [1])}, "no input 0"),
        ({}, {"east": ([1], [1]), "west": ([2], [1])}, "output 1 is listed twice"),
    ],
)
def test_a_faulty_model_is_named(change, agents, message):
    with pytest.raises(InputError, match=message):
        from_matrices({**MATRICES, **change}, agents)


@pytest.mark.parametrize("name", ["plant.npz", "plant.mat", "plant.json", "plant.txt"])
@pytest.mark.parametrize("content", ["", "{[ nonsense"])
def test_an_unreadable_file_is_named(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=name):
        from_file(tmp_path / name, AGENTS)


def test_only_discrete_state_space_objects_are_taken():
    with pytest.raises(InputError, match="discrete time"):
        from_object(control.ss(*MATRICES.values()), AGENTS)
    with pytest.raises(InputError, match=r"control\.ss"):
        from_object(control.tf(1, [1, 1], 0.1), AGENTS)
