"""What arx learns from a log, against the plant that made it and against dense algebra."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import field_trial as trial
from arx_support import chain, logged
from commtopo.identification.bayesian import lag_products
from commtopo.identification.bayesian.equation import Equation
from commtopo.identification.bayesian.lag_products import LagProducts
from commtopo.identification.bayesian.learning import learn
from commtopo.identification.bayesian.prior import Prior
from commtopo.plants.process import models as plants
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from support import layout_of, load_record


def step_response(a, b, c, samples):
    state, outputs = np.zeros_like(b), []
    for _ in range(samples):
        outputs.append(c @ state)
        state = a @ state + b
    return np.array(outputs)


def misfit(model, plant, samples=60):
    fitted = model.equation.model.system
    ours = step_response(fitted.a, fitted.b, fitted.c, samples) + fitted.d
    truth = step_response(plant.a, plant.b, plant.c, samples)
    return np.abs(ours - truth).max() / np.abs(truth).max()


def random_windows(seed, past):
    rng = np.random.default_rng(seed)
    samples = lfilter([1], [1, -0.5], rng.normal(size=(60, 3)), axis=0)
    samples[rng.integers(60), 1] = np.nan
    record = Record(layout_of([(2, 1)]), (samples[:35], samples[35:]))
    windows = cut_windows(record, past, 1, raw=False)
    lagged = np.stack([windows.samples[windows.starts + past - a] for a in range(past + 1)], axis=2)
    return windows, lagged - lagged.mean(axis=0)


@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_lagged_products_are_those_of_the_complete_windows(seed, past):
    windows, lagged = random_windows(seed, past)
    expected = np.einsum("kia,kjb->iajb", lagged, lagged)
    with patch.multiple(lag_products, STRETCHES_AT_ONCE=2, SIGNALS_AT_ONCE=2):
        lags, every = LagProducts.of(windows), range(3)
    np.testing.assert_allclose(lags.between(every, every).ravel(), expected.ravel(), atol=1e-9)
    shorter = lags.up_to(1).between(every, every)
    np.testing.assert_allclose(shorter.ravel(), expected[:, :2, :, :2].ravel(), atol=1e-9)
    terms = np.random.default_rng(seed).normal(size=(2, past + 1))
    mixed = lags.with_every_signal({2: terms[0], 0: terms[1]})
    np.testing.assert_allclose(mixed, np.einsum("ia,iajb->bj", terms, expected[[2, 0]]), atol=1e-9)


@given(st.integers(0, 1000), st.integers(0, 3), st.booleans())
def test_the_posterior_and_the_evidence_are_a_gaussian_process(seed, dead_time, smooth):
    windows, lagged = random_windows(seed, past := 4)
    priors = {2: Prior(1, 0.55, False, 0.5), 0: Prior(dead_time, 0.8, smooth, 2.0)}
    equation = Equation(LagProducts.of(windows), 2, priors, variance := 0.7)
    x, y = np.hstack([lagged[:, signal] for signal in priors]), lagged[:, 2, 0]
    factor = block_diag(*(prior.factor(past) for prior in priors.values()))
    covariance = x @ factor @ factor.T @ x.T + variance * np.eye(len(y))
    mean = factor @ factor.T @ x.T @ np.linalg.solve(covariance, y)
    np.testing.assert_allclose(equation.terms[:, [2, 0]].T.ravel(), mean, atol=1e-9)
    density = multivariate_normal(cov=covariance).logpdf(y) + len(y) * np.log(2 * np.pi) / 2
    assert equation.log_evidence == pytest.approx(density)


def test_a_log_under_pi_gives_the_plant_and_only_its_couplings():
    plant, log = logged(chain)
    model = learn(load_record(log))
    assert misfit(model, plant) < 0.12
    reads = model.strength > 0
    assert reads[4, 0]
    assert not reads[5, [0, 1, 3, 4]].any()
    assert not reads[[3, 4]][:, [2, 5]].any()
    assert not model.terms[:, 0].any()


def under_prompt_loops(plant, wanted, rng):
    """Return a record in which each loop answers the reading of the same sample."""
    state, pi, rows = plant.rest_state, trial.Pi(plant), []
    for set_points, load in zip(wanted, trial.drift(plant, len(wanted), rng), strict=True):
        pi.outputs = plant.c @ state + 0.02 * rng.standard_normal(3)
        pi.inputs = pi.act(set_points)
        rows.append(np.r_[pi.inputs, pi.outputs])
        state = plant.advance(state, pi.inputs + load)
    return Record(layout_of([(1, 1)] * 3), (np.array(rows),))


def test_loops_that_act_within_the_sample_do_not_bias_it():
    plant, rng = chain(), np.random.default_rng(1)
    model = learn(under_prompt_loops(plant, trial.random_set_points(plant, 2500, 25, rng), rng))
    assert misfit(model, plant) < 0.12
    assert not model.terms[:, 0].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("steps", [(100, 250, 400), (300,), (8,)])
def test_a_loop_whose_set_point_seldom_moves_is_not_taken_for_the_plant(steps, seed):
    plant, rng = chain(), np.random.default_rng(seed)
    wanted = trial.random_set_points(plant, 500, 25, rng)
    wanted[:, 2] = 0.5 * (np.searchsorted(steps, np.arange(500)) % 2)
    assert not learn(under_prompt_loops(plant, wanted, rng)).terms[:, 0].any()


def test_the_past_reaches_a_long_dead_time_unless_it_is_given():
    rows = [[plants.Lag(1.0, 27, 10)]]
    plant = plants.ProcessPlant(*plants.realise(rows, 1), 1, [0.15], [10], [1], 150)
    record = load_record(trial.log(plant, 3000, 0))
    model = learn(record)
    assert model.past > 28
    assert model.horizon > 60
    assert misfit(model, plant, 100) < 0.15
    assert learn(record, past=7).past == 7


@pytest.mark.parametrize("seed", range(3))
def test_the_resamples_reach_a_dead_time_that_slow_moves_hide(seed):
    rng, dead_time = np.random.default_rng(seed), 30
    u = lfilter([1], np.poly([0.97, 0.97]), rng.normal(size=3000))
    y = lfilter([0] * dead_time + [0.05], [1, -0.95], u / u.std()) + 0.1 * rng.normal(size=3000)
    model = learn(Record(layout_of([(1, 1)]), (np.column_stack([u, y]),)))
    assert dead_time <= model.latest_allowed().lag <= 1.4 * dead_time


@pytest.mark.parametrize(("hold", "doubt"), [(1, 0.01), (10, 0.01), (120, 0.03)])
@pytest.mark.parametrize("later", [0.3, -0.5], ids=["lag", "washout"])
def test_an_input_set_in_open_loop_may_act_within_the_sample(hold, doubt, later):
    rng = np.random.default_rng(0)
    u = rng.normal(size=600 // hold).repeat(hold)
    y = lfilter([0.5, later], [1, -0.6], u) + 0.01 * rng.normal(size=600)
    model = learn(Record(layout_of([(1, 1)]), (np.column_stack([u, y]),)))
    assert model.equation.model.system.d.item() == pytest.approx(0.5, abs=doubt)


def test_the_resamples_are_drawn_from_the_posterior():
    windows, lagged = random_windows(0, past := 3)
    prior, variance, rng = Prior(1, 0.8, True, 0.1), 0.7, np.random.default_rng(0)
    equation = Equation(LagProducts.of(windows), 2, {0: prior}, variance)
    x, before = lagged[:, 0], prior.factor(past) @ prior.factor(past).T
    learnt = (
        before @ x.T @ np.linalg.solve(x @ before @ x.T + variance * np.eye(len(x)), x @ before)
    )
    drawn = np.cov(
        [equation.error(w)[:, 0] for w in rng.normal(size=(4000, equation.rank))], rowvar=False
    )
    np.testing.assert_allclose(drawn, before - learnt, atol=0.06 * (before - learnt).max())
