"""The linearised swing model of a power network, the paper's test plant."""

import numpy as np

from commtopo.core.agents import Agent, Layout
from commtopo.core.system import System
from commtopo.core.types import Floats


def swing(inertia: Floats, damping: Floats, coupling: Floats, sample_time: float) -> System:
    """Return the forward-Euler swing model, one agent for each machine.

    Machine i has states (theta_i, omega_i), sets u_i and measures theta_i:

        theta_i(k+1) = theta_i + dt omega_i
        omega_i(k+1) = omega_i + (u_i - dt d_i omega_i - dt sum_j k_ij (theta_i - theta_j)) / m_i

    As in the paper, the input is not multiplied by dt.
    """
    machines = len(inertia)
    return System(
        a=np.eye(2 * machines) + sample_time * swing_slope(inertia, damping, coupling),
        b=np.kron(np.diag(1 / inertia), [[0.0], [1.0]]),
        c=np.kron(np.eye(machines), [[1.0, 0.0]]),
        d=np.zeros((machines, machines)),
        layout=numbered_agents(machines),
    )


def swing_slope(inertia: Floats, damping: Floats, coupling: Floats) -> Floats:
    """Return the state matrix in continuous time, with states angle, frequency, angle, ..."""
    laplacian = np.diag(coupling.sum(axis=1)) - coupling
    return (
        np.kron(np.eye(len(inertia)), [[0, 1], [0, 0]])
        - np.kron(laplacian / inertia[:, None], [[0, 0], [1, 0]])
        - np.kron(np.diag(damping / inertia), [[0, 0], [0, 1]])
    )


def numbered_agents(count: int) -> Layout:
    """Return agents 1 to `count`, each with one input and one output."""
    return Layout(tuple(Agent(f"{i}", (f"u_{i}",), (f"y_{i}",)) for i in range(1, count + 1)))
