"""The IEEE 39-bus system, reduced to its ten generators."""

import numpy as np
from numpy.typing import NDArray

from commtopo.core.agents import Agent, Layout
from commtopo.core.system import System
from commtopo.core.types import Floats
from commtopo.plants.ieee39_data import BRANCHES, BUSES, FREQUENCY, INERTIA
from commtopo.plants.swing import swing_slope


def ieee39(sample_time: float, damping: float) -> System:
    """Return the linearised swing model, discretised exactly with the input held over a sample.

        (2 H_i / omega_s) (theta_i'' + damping theta_i') = u_i - sum_j k_ij (theta_i - theta_j)

    An agent is named after its generator's bus. It sets u_i, the change of mechanical power in
    units of 100 MW, and measures theta_i in degrees. `damping` is in 1/s.
    """
    from scipy.signal import cont2discrete  # Slow to load, and no other plant needs it.

    inertia = 2 * np.array(list(INERTIA.values())) / (360 * FREQUENCY)
    states, machines = 2 * len(inertia), len(inertia)
    slope = swing_slope(inertia, damping * inertia, synchronising_power())
    drive = np.zeros((states, machines))
    drive[1::2] = np.diag(1 / inertia)
    continuous = slope, drive, np.eye(states)[::2], np.zeros((machines, machines))
    a, b, c, d, _ = cont2discrete(continuous, sample_time, method="zoh")
    agents = tuple(Agent(f"{bus}", (f"u_{bus}",), (f"y_{bus}",)) for bus in INERTIA)
    return System(a, b, c, d, Layout(agents))


def synchronising_power() -> Floats:
    """Return k_ij: the power that generator i sheds when generator j's angle gains a degree."""
    coupling = -np.deg2rad(power_terms().imag)
    np.fill_diagonal(coupling, 0)
    return coupling


def power_terms() -> NDArray[np.complex128]:
    """Return V_i conj(Y_ij V_j) between generators. Row i sums to the power that i generates.

    Each generator holds its bus's voltage. Loads are constant admittances, and Y is what remains
    after Kron reduction of the other buses.
    """
    active, reactive, magnitude, angle = np.array(BUSES).T
    admittance = np.diag((active - 1j * reactive) / magnitude**2)
    for start, end, resistance, reactance, charging, tap in BRANCHES:
        series, ends = 1 / complex(resistance, reactance), [start - 1, end - 1]
        branch = series * np.array([[1, -1], [-1, 1]]) + 0.5j * charging * np.eye(2)
        admittance[np.ix_(ends, ends)] += branch / np.outer([tap, 1], [tap, 1])
    kept = np.array(list(INERTIA)) - 1
    impedance = np.linalg.inv(admittance)[np.ix_(kept, kept)]
    voltage = (magnitude * np.exp(1j * np.deg2rad(angle)))[kept]
    return voltage[:, None] * np.conj(np.linalg.inv(impedance) * voltage)
