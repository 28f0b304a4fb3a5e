"""A large loop without limits, as products with its transition matrix, which is never formed.

The state is that of `linear.py` without the constant: the plant's state x and the window w.

    v                 = G w                   the window once each agent has planned
    y, x(k+1)         = plant(x, u)           with u the present inputs in v
    w(k+1)            = v a sample later      with y in place of its forecast

G is sparse, since an agent reads only its senders, and it is the same for every model.
"""

from functools import partial

import numpy as np
from scipy import sparse

from commtopo.control.analysis.radius import is_stable, precise_radius
from commtopo.control.predictive.law import Controller
from commtopo.core.deadline import Charge, uncounted
from commtopo.core.links import senders_of
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.arx_model import ArxModel
from commtopo.identification.state_space import StateSpaceModel

MOST_DENSE_STATES = 300
"""Up to this, a loop is quicker as a dense matrix."""


def state_count(plant: ArxModel | StateSpaceModel, controller: Controller) -> int:
    return plant.order + controller.frame.depth * len(controller.frame.layout.signals)


class SparseLoop:
    """The agents on one topology, around any plant."""

    def __init__(self, controller: Controller, links: Mask, charge: Charge = uncounted) -> None:
        self._controller, frame = controller, controller.frame
        self._signals, self._inputs = len(frame.layout.signals), len(frame.layout.inputs)
        self._now = frame.past * self._signals
        size = frame.depth * self._signals
        needed = np.arange(size) < self._now + self._inputs
        laws = [controller.law(i, senders_of(links, i), charge) for i in range(len(links))]
        # A plan that is neither applied nor read a sample later need not be made.
        for law in laws:
            needed[law.read_places] = True
            needed[law.read_places[law.read_places < size - self._signals] + self._signals] = True
        past = np.arange(self._now)
        blocks: list[tuple[Floats, Indices, Indices]] = [(np.ones(self._now), past, past)]
        for law in laws:
            made = needed[law.plan_places]
            rows, columns = np.meshgrid(law.plan_places[made], law.read_places, indexing="ij")
            blocks.append((law.gain[made].ravel(), rows.ravel(), columns.ravel()))
        gains, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        self._planning = sparse.csr_array((gains, places), shape=(size, size))

    def radius_on(self, plant: ArxModel | StateSpaceModel) -> float:
        with one_blas_thread():
            return precise_radius(partial(self._step, plant), state_count(plant, self._controller))

    def is_stable_on(self, plant: ArxModel | StateSpaceModel) -> bool:
        with one_blas_thread():
            return is_stable(partial(self._step, plant), state_count(plant, self._controller))

    def _step(self, plant: ArxModel | StateSpaceModel, state: Floats) -> Floats:
        window = self._planning @ state[plant.order :]
        present = window[self._now : self._now + self._signals]
        outputs, moved = plant.deviate(state[: plant.order], present[: self._inputs])
        present[self._inputs :] = outputs
        return np.concatenate([moved, window[self._signals :], window[-self._signals :]])
