"""A discrete-time linear system whose inputs and outputs belong to agents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.types import Floats


@dataclass(frozen=True, eq=False)
class System:
    """x(k+1) = A x(k) + B u(k), y(k) = C x(k) + D u(k), with u and y ordered as in `layout`."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    layout: Layout

    def __post_init__(self) -> None:
        n, m, p = len(self.a), len(self.layout.inputs), len(self.layout.outputs)
        for name, shape in {"a": (n, n), "b": (n, m), "c": (p, n), "d": (p, m)}.items():
            if getattr(self, name).shape != shape:
                raise InputError(
                    f"Matrix {name.upper()} has shape {getattr(self, name).shape}, but {n} states, "
                    f"{m} inputs and {p} outputs need {shape}."
                )

    @property
    def order(self) -> int:
        return len(self.a)

    def respond(self, inputs: Floats) -> Floats:
        """Return the outputs (..., sample, output) for inputs (..., sample, input), from rest."""
        outputs = inputs @ self.d.T
        state = np.zeros((*inputs.shape[:-2], self.order))
        for k in range(inputs.shape[-2]):
            outputs[..., k, :] += state @ self.c.T
            state = state @ self.a.T + inputs[..., k, :] @ self.b.T
        return outputs
