"""Small plants for arx, and loops that run its agents on them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import commtopo
import field_trial as trial
from commtopo.core.agents import SHARED
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.plants.process import models as plants
from support import layout_of


def arx(**settings):
    return commtopo.Mpc(controller="arx", **settings)


def chain():
    """Unit 1 upsets unit 2 through a dead time, and unit 3 stands alone."""
    lag = plants.Lag
    rows = [
        [lag(1.0, 1, 5), None, None],
        [lag(-0.9, 4, 5), lag(1.2, 1, 6), None],
        [None, None, lag(0.8, 1, 4)],
    ]
    return plants.ProcessPlant(
        *plants.realise(rows, 1), 1, [0.8, 0.8, 0.8], [5, 6, 4], [1, 1, 1], 50
    )


@cache
def logged(make, samples=2000):
    plant = make()
    return plant, trial.log(plant, samples, 0)


@cache
def designed(make, **options):
    plant, log = logged(make)
    return commtopo.design(log, mpc=arx(**trial.weights(plant, log)), progress=False, **options)


class Lags:
    """y = gain x, through one sample's delay and one lag. x is the inputs, then what is shared."""

    def __init__(self, layout, gain, pole=0.8):
        self.layout, self.gain, self.pole = layout, np.array(gain, dtype=float), pole

    def log(self, samples=800):
        rng, inputs = np.random.default_rng(0), self.gain.shape[1]
        x = rng.normal(size=(samples // 4, inputs)).repeat(4, axis=0)
        y = lfilter([0, 1 - self.pole], [1, -self.pole], x @ self.gain.T, axis=0)
        y += 0.01 * rng.normal(size=y.shape)
        return pd.DataFrame(np.hstack([x, y]), columns=self.layout.signals)

    def design(self, links=None, **settings):
        agents, shared = list(self.layout.agents), list(self.layout.shared)
        return commtopo.design(
            self.log(),
            agents=agents,
            shared=shared,
            links=links,
            mpc=arx(**settings),
            progress=False,
        )

    def run(
        self, design, samples, wanted, *, mpc=None, shared=None, told=None, actuate=None, read=None
    ):
        """Return the signals, and the agents. Each hook takes the sample first."""
        layout, agents = self.layout, [design.controller(name, mpc) for name in design.agents]
        y, sent, rows = np.zeros(len(self.gain)), {}, []
        for k in range(samples):
            w = shared(k) if shared else []
            asked = [
                agent.step(
                    sent,
                    told(k) if told else w,
                    set_points={n: v for n, v in wanted(k).items() if n in agent.outputs},
                )
                for agent in agents
            ]
            u = np.concatenate(asked)
            u = actuate(k, u) if actuate else u
            rows.append(np.r_[u, w, y])
            seen = np.r_[u, w, read(k, y) if read else y]
            sent = {
                agent.name: agent.observe(seen[layout.outputs_of(i)], seen[layout.inputs_of(i)])
                for i, agent in enumerate(agents)
            }
            y = self.pole * y + (1 - self.pole) * self.gain @ np.r_[u, w]
        return np.array(rows), agents


def random_model(sizes, shared, seed, past=3, models=1):
    """Return a stable model in which every output reads every signal."""
    rng, layout = np.random.default_rng(seed), layout_of(sizes, shared)
    signals, is_shared = len(layout.signals), layout.owner == SHARED
    terms = rng.normal(size=(past + 1, signals, signals)) * layout.is_output[:, None]
    terms[:, :, layout.is_output] *= 0.6 / (past * layout.is_output.sum()) / 1.5
    terms[0, :, layout.is_output] = 0
    terms[1, is_shared, is_shared] = 0.7
    terms = terms * (1 + 0.02 * rng.normal(size=(models, *terms.shape)))
    mixing = 0.1 * rng.normal(size=(signals, signals)) * (layout.is_output | is_shared)[:, None]
    centre, scale = rng.normal(size=signals), rng.uniform(0.5, 2, signals)
    paths = np.argwhere(terms[0].any(axis=0))
    terms = terms[:, :, *paths.T]
    return ArxEnsemble(layout, centre, scale, paths, terms, mixing @ mixing.T, 25, 0.05, 30.0)


def fitted_terms(model):
    """Return (lag, target, signal)."""
    terms = np.zeros((model.past + 1, *model.noise.shape))
    terms[:, *model.paths.T] = model.terms[0]
    return terms
