"""The exact mean cost, LQG and retuned PI, each against something that shares no code with it."""

from dataclasses import replace
from functools import partial

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import field_trial as trial
from commtopo.control.analysis.service import Service
from commtopo.control.analysis.superposition import expected_cost
from commtopo.control.baselines.lqg import Lqg, LqgTeam
from commtopo.control.baselines.pi import PiTeam, PiTuning, retuned
from commtopo.control.objective import StageCost
from commtopo.control.scheme import Scheme
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings, TrainingData
from commtopo.core.errors import InputError
from commtopo.core.operation import Operation
from commtopo.core.system import System
from commtopo.identification.state_space import StateSpaceModel
from commtopo.plants.process import models
from commtopo.plants.swing import numbered_agents
from support import layout_of, random_plant


def upset(system, steps, noise=0.01, warm_up=3):
    ones, model = np.ones(len(system.layout.signals)), StateSpaceModel.exact(system, 1, noise)
    cost = StageCost(ones, 0 * ones, ones, 0 * ones)
    return Service(model, cost, np.zeros(len(system.layout.inputs)), steps, warm_up)


def operating(plant, steps, hold=None):
    loops, units = plant.loops, np.r_[plant.input_step, plant.step]
    system = System(plant.a, plant.b, plant.c, np.zeros((loops, loops)), numbered_agents(loops))
    model = replace(StateSpaceModel.exact(system), noise=np.diag(0.02 * plant.step))
    cost = StageCost(np.repeat([0, 1], loops) / units**2, 0 * units, units, 0 * units)
    operation = plant.operation(hold or plant.settling)
    return Service(model, cost, 0.1 / plant.input_step**2, steps, 2, operation)


def own_tuning(plant):
    return PiTuning(plant.pi_gain, plant.pi_gain * plant.sample_time / plant.pi_time)


@pytest.mark.parametrize("name", ["spc", "deepc"])
def test_superposition_gives_what_the_covariance_recursion_does(plant, record, name):
    scheme = Mpc(controller=name).fit(TrainingData(record, Settings(raw=True)))
    service, links = upset(plant, 25), np.eye(4, k=1, dtype=bool)[None]
    stepped = Scheme.costs(scheme, service, links, None)
    assert stepped == pytest.approx(scheme.costs(service, links, None), rel=1e-9)


def test_the_exact_means_in_operation_are_those_of_many_runs():
    plant = models.wood_berry()
    service, rng = operating(plant, 40, hold=8), np.random.default_rng(0)
    scenarios, lqg = [service.draw(rng) for _ in range(400)], Lqg(service)
    pi = partial(PiTeam, own_tuning(plant), service)
    for team, exact in (
        (pi, expected_cost(service, pi)),
        (partial(LqgTeam, lqg), lqg.expected_cost),
    ):
        assert service.mean_cost(team, scenarios) == pytest.approx(exact, rel=0.05)


def test_the_innovations_give_the_variances_of_the_draws():
    operation, rng = (
        Operation(np.full(20_000, 3.0), 4, np.full(20_000, 2.0), 5),
        np.random.default_rng(0),
    )
    new, variance = operation.innovations(9, 2)[:, [0, -1]], np.zeros(2)
    drawn = operation.loads(9, 2, rng).var(axis=1), operation.set_points(9, 2, rng).var(axis=1)
    for added, *found in zip(new, *drawn, strict=True):
        variance = np.square(operation.kept) * variance + added
        assert found == pytest.approx(variance, rel=0.05)


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=10)
def test_lqg_after_an_upset_has_python_controls_gain_and_the_cost_of_its_own_runs(seed):
    rng = np.random.default_rng(seed)
    system = random_plant(layout_of([(1, 1), (1, 2)]), rng, order=3)
    system = replace(system, d=0.3 * rng.normal(size=system.d.shape))
    c, d, lqg = system.c, system.d, Lqg(upset(system, 200))
    gain, *_ = ct.dlqr(system.a, system.b, c.T @ c, np.eye(2) + d.T @ d, c.T @ d, method="scipy")
    np.testing.assert_allclose(lqg.regulator_at(3)[0][:, :3], gain, atol=1e-6)

    # A time-varying law needs a run for each cause at each sample.
    lqg, total = Lqg(service := upset(system, 5, warm_up=1)), 0.0
    still = service.draw(rng)
    for cause in np.eye(3 + still.noise.size):
        alone = replace(still, initial_state=cause[:3], noise=0.1 * cause[3:].reshape(-1, 3))
        total += service.mean_cost(partial(LqgTeam, lqg), [alone])
    assert total == pytest.approx(lqg.expected_cost, rel=1e-8)


@pytest.mark.parametrize("make", [models.wood_berry, models.ogunnaike_ray])
def test_lqg_costs_a_little_less_than_one_that_takes_loads_and_set_points_to_last(make):
    service = operating(plant := make(), 400)
    ratio = expected_cost(service, lambda: trial.Reference(plant)) / Lqg(service).expected_cost
    assert 1 < ratio < 1.03


def test_no_search_from_the_retuned_loops_finds_better_ones():
    service, given = operating(plant := models.wood_berry(), 1500), own_tuning(plant)
    best = retuned(given, service)
    angles = np.pi * (np.arange(3000) + 0.5) / 3000
    delay, one = np.exp(-1j * angles)[:, None, None], np.eye(2)
    response = plant.c @ np.linalg.solve(np.eye(len(plant.a)) / delay - plant.a, plant.b)
    (keep, stay), load = service.operation.kept, service.operation.load

    def in_frequency(logs):
        """The stationary cost, from the loop's transfer matrices."""
        proportional, integral = np.split(np.r_[best.proportional, best.integral] * np.exp(logs), 2)
        law = np.diag(proportional) + np.diag(integral) / (1 - delay)
        closing = np.linalg.solve(one + delay * law @ response, law)
        wanted = one * np.sqrt((1 - stay**2) / 3) / (1 - stay * delay)
        loaded = response * load * np.sqrt(1 - keep**2) / (1 - keep * delay)
        inputs = closing @ np.block([wanted, -delay * loaded, -0.02 * delay * one])
        errors = response @ inputs + np.block([-wanted, loaded, 0 * wanted])
        moves = (1 - delay) * inputs / plant.input_step[:, None]
        return (np.sum(np.abs(errors) ** 2) + 0.1 * np.sum(np.abs(moves) ** 2)) / len(angles)

    found = minimize(
        in_frequency,
        np.zeros(4),
        method="Nelder-Mead",
        options={"maxfev": 120, "initial_simplex": 0.2 * np.eye(5, 4, -1)},
    )
    assert found.fun > 0.999 * in_frequency(np.zeros(4))
    costs = [expected_cost(service, partial(PiTeam, one, service)) for one in (best, given)]
    assert costs[0] / 1500 == pytest.approx(in_frequency(np.zeros(4)), rel=0.1)
    assert costs[0] < 0.7 * costs[1]


def test_a_loop_that_is_not_linear_is_refused_and_one_that_diverges_costs_infinity():
    service, given = operating(plant := models.wood_berry(), 200), own_tuning(plant)

    class Saturating(PiTeam):
        def act(self, set_points):
            return np.tanh(20 * super().act(set_points)) / 20

    class Tiring(PiTeam):
        samples = 0

        def act(self, set_points):
            self.samples += 1
            return super().act(set_points * (1 - self.samples / 400))

    for team in (Saturating, Tiring):
        with pytest.raises(InputError, match="not linear and time-invariant"):
            expected_cost(service, partial(team, given, service))
    wild = partial(PiTeam, PiTuning(-5 * given.proportional, -5 * given.integral), service)
    assert expected_cost(service, wild) == np.inf
    assert service.mean_cost(wild, [service.draw(np.random.default_rng(0))]) == np.inf
