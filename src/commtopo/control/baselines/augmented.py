"""A known plant with its loads, set points and cost, as one linear system about its rest.

s = [plant's state, loads, set points, last inputs]
s(k+1) = F s + G u + what is new      y = M s + D u      cost of a sample = |H s + J u|^2
"""

import numpy as np
from scipy.linalg import block_diag

from commtopo.control.analysis.service import Service


class AugmentedPlant:
    def __init__(self, service: Service) -> None:
        plant, operation, system = service.plant, service.operation, service.plant.system
        order, inputs, outputs = system.order, service.inputs, len(system.c)
        states = np.eye(order + 2 * inputs + outputs)
        x, loads, set_points, last = np.split(states, np.cumsum([order, inputs, outputs]))
        keep, stay = operation.kept if operation else (0, 0)
        self.loads, self.set_points, self.last_inputs = loads, set_points, last
        self.f = np.vstack(
            [system.a @ x + system.b @ loads, keep * loads, stay * set_points, 0 * last]
        )
        self.g = x.T @ system.b + last.T
        self.m, self.d = system.c @ x + system.d @ loads, system.d

        r, q = np.split(np.sqrt(service.cost.weight)[:, None], [inputs])
        w, u = np.sqrt(service.move_weight)[:, None], np.eye(inputs)
        self.h = np.vstack([q * (self.m - set_points), 0 * last, -w * last])
        self.j = np.vstack([q * self.d, r * u, w * u])

        self.start = block_diag(plant.start @ plant.start.T, 0 * states[order:, order:])
        self.noise = plant.noise @ plant.noise.T
        self.new = np.zeros((service.samples, len(states)))
        """The variance of what is new in each state, at each sample."""
        if operation:
            self.new[:, order:-inputs] = operation.innovations(service.samples, service.quiet)
