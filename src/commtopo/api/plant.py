"""A model that the user already has, to record from and to try a design on."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.core.agents import KNOWN_AGENTS, Layout
from commtopo.core.errors import InputError
from commtopo.core.system import System
from commtopo.identification.state_space import StateSpaceModel
from commtopo.plants.experiment import excite, measure
from commtopo.plants.state_space import Partition, from_file, from_object

if TYPE_CHECKING:
    import pandas as pd


class Plant:
    r"""A known model, to record from and to try a design on.

    .. math:: x_{k+1} = A x_k + B u_k, \qquad y_k = C x_k + D u_k + v_k

    Parameters
    ----------
    system : state-space system or path
        A discrete system from python-control or SciPy, or a .npz, .mat, .json or .yaml file with
        A, B, C and optionally D.
    agents : dict
        Each agent's (inputs, outputs), by position from 1 or by the system's labels.
    noise_variance : float, default 0
        Of the white noise v on each measurement.
    initial_variance : float, default 1
        Of each state at the start of a simulation.

    Raises
    ------
    InputError
        If the system is not discrete, or the agents do not fit it.

    Examples
    --------
    >>> from scipy.signal import StateSpace
    >>> system = StateSpace([[0.9, 0.3], [0, 0.8]], np.eye(2), np.eye(2), np.zeros((2, 2)), dt=1)
    >>> agents = {"lower": ([1], [1]), "upper": ([2], [2])}
    >>> plant = commtopo.Plant(system, agents, noise_variance=1e-3)
    >>> commtopo.design(plant.record(500), links=1).links
    [('upper', 'lower')]
    """

    def __init__(
        self,
        system: Any,
        agents: Partition,
        *,
        noise_variance: float = 0.0,
        initial_variance: float = 1.0,
    ) -> None:
        if not (0 <= noise_variance < math.inf and 0 <= initial_variance < math.inf):
            raise InputError("A variance must be a finite number, 0 or more.")
        is_file = isinstance(system, str | PathLike)
        self._system = from_file(Path(system), agents) if is_file else from_object(system, agents)
        self._noise_variance, self._initial_variance = noise_variance, initial_variance

    def record(self, samples: int, *, input_variance: float = 1.0, seed: int = 0) -> pd.DataFrame:
        """Excite the plant from rest with white noise.

        Parameters
        ----------
        samples : int
            The length of the record.
        input_variance : float, default 1
            Of each input.
        seed : int, default 0
            Draws the inputs and the noise.

        Returns
        -------
        DataFrame
            A log that `design` reads.

        Raises
        ------
        InputError
            If an unstable plant overflows within the record.
        """
        import pandas as pd

        if samples < 1 or not 0 < input_variance < math.inf:
            raise InputError("A record needs at least one sample, and an input variance above 0.")
        rng = np.random.default_rng(seed)
        with np.errstate(over="ignore", invalid="ignore"):
            true = excite(self._system, samples, input_variance, rng)
        if not np.isfinite(true).all():
            raise InputError(f"The plant is unstable, and overflows within {samples} samples.")
        [measured] = measure(self._system, true, 1, self._noise_variance, rng)
        log = pd.DataFrame(measured, columns=self._system.layout.signals)
        log.attrs[KNOWN_AGENTS] = list(self._system.layout.names)
        return log

    def _model_for(self, layout: Layout) -> StateSpaceModel:
        """Return the plant with its signals in a design's order."""
        system, own = self._system, self._system.layout
        if (set(own.inputs), set(own.outputs)) != (set(layout.inputs), set(layout.outputs)):
            raise InputError(
                f"The plant's signals are {', '.join(own.signals)}, but the design's are "
                f"{', '.join(layout.signals)}."
            )
        inputs = [own.inputs.index(name) for name in layout.inputs]
        outputs = [own.outputs.index(name) for name in layout.outputs]
        d = system.d[outputs][:, inputs]
        ordered = System(system.a, system.b[:, inputs], system.c[outputs], d, layout)
        return StateSpaceModel.exact(ordered, self._initial_variance, self._noise_variance)
