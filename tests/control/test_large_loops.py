"""What stands in for dense algebra on a large plant, against the dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

from commtopo.control.objective import Weights
from commtopo.control.predictive import nearby
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.sparse_loop import SparseLoop
from commtopo.control.predictive.spc import Spc
from commtopo.core.links import adjacency
from commtopo.identification import arx_model as arx
from commtopo.identification.least_squares import r_factor as r_factor
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record

LINKS = adjacency([(1,), (), (0,), ()])
PLANT = random_plant(
    layout_of([(2, 1), (1, 2), (1, 1), (0, 1)], shared=1), np.random.default_rng(0), 5
)


def windows_of(*, raw=False, horizon=4):
    """Two experiments, off centre and in unlike units, with a gap."""
    logged = (simulated_record(PLANT, 400, 1e-2, 0).experiments[0] + 1) * np.geomspace(0.3, 9, 10)
    logged[100, 2] = np.nan
    return cut_windows(Record(PLANT.layout, (logged[:250], logged[250:])), 3, horizon, raw=raw)


def controller_of(name, windows, input_weight=1):
    weights, target = Weights(1, input_weight), windows.centre + 0.1 * windows.scale
    if name == "spc":
        return Spc(compress(windows), weights, target)
    return Deepc(windows, weights, target=target)


@pytest.fixture(scope="module")
def identified():
    return identify(windows_of())


@pytest.mark.parametrize("raw", [False, True])
def test_the_model_from_lagged_products_is_the_model_from_qr(monkeypatch, raw):
    expected = identify(windows_of(raw=raw))
    expected_far = expected.far_reaching.resamples[-1]
    monkeypatch.setattr(r_factor, "CHEAP_PRODUCT", 0)
    found = identify(windows_of(raw=raw))
    assert found.lags == expected.lags
    assert found.far_reaching.resamples[-1].terms == pytest.approx(expected_far.terms, abs=1e-9)
    for name in ("terms", "intercept", "noise"):
        wanted = getattr(expected.fitted, name)
        assert getattr(found.fitted, name) == pytest.approx(wanted, abs=1e-9)


def test_the_mode_nearest_a_point_needs_no_others(monkeypatch, identified):
    monkeypatch.setattr(arx, "MOST_DENSE_MODES", 0)
    terms = np.random.default_rng(0).normal(0, 0.15, (7, *identified.fitted.terms.shape[1:]))
    model = replace(identified.fitted, terms=terms)
    modes = np.linalg.eigvals(model.model.system.a)
    for mode in modes[np.abs(modes) > 0.8]:
        assert model.mode_nearest(mode * 1.001) == pytest.approx(mode, abs=1e-10)
    assert "modes" not in vars(model)


@pytest.mark.parametrize(("name", "horizon"), [("spc", 4), ("deepc", 4), ("spc", 1), ("deepc", 1)])
def test_the_radius_by_products_is_that_of_the_dense_loop(identified, name, horizon):
    controller = controller_of(name, windows_of(horizon=horizon), 0.01)
    loop, fitted, true = (
        SparseLoop(controller, LINKS),
        identified.fitted,
        StateSpaceModel.exact(PLANT),
    )
    for plant, model in ((fitted, fitted.model), (true, true)):
        transition, _, _ = LinearLoop(model, controller).from_noise(LINKS)
        radius = np.abs(np.linalg.eigvals(transition)).max()
        assert loop.radius_on(plant) == pytest.approx(radius, rel=1e-8)
        assert loop.is_stable_on(plant) == (radius < 1)


@pytest.mark.parametrize(("name", "steps"), [("spc", 1), ("spc", 9), ("deepc", 9)])
def test_costs_near_a_topology_are_those_of_their_own_loops(monkeypatch, identified, name, steps):
    monkeypatch.setattr(nearby, "MOST_DENSE_STATES", 0)
    loop = LinearLoop(identified.fitted.model, controller_of(name, windows_of()))
    flips = np.eye(16, dtype=bool).reshape(-1, 4, 4) & ~np.eye(4, dtype=bool)
    topologies = LINKS ^ np.concatenate([flips, [flips[4] | flips[9], flips.any(axis=0)]])
    expected, dense = loop.expected_costs(topologies, steps).sum(axis=1), []
    own_loops = loop.expected_costs
    monkeypatch.setattr(loop, "expected_costs", lambda t, n: dense.extend(t) or own_loops(t, n))
    total = nearby.TotalCosts(loop, steps)
    total.centre_on(LINKS)
    assert total(topologies) == pytest.approx(expected, rel=1e-11)
    assert len(dense) < len(topologies) / 3


def test_a_centre_that_diverges_does_not_blur_the_costs_near_it(monkeypatch, identified):
    monkeypatch.setattr(nearby, "MOST_DENSE_STATES", 0)
    controller = controller_of("spc", windows_of())
    law = controller.law(2, (0,))
    law.gain[:] *= 1e4
    loop, cured = LinearLoop(identified.fitted.model, controller), adjacency([(1,), (), (), ()])
    wild, tame = loop.expected_costs(np.array([LINKS, cured]), 20).sum(axis=1)
    assert wild > 1e20 * tame
    total = nearby.TotalCosts(loop, 20)
    total.centre_on(LINKS)
    assert total(cured[None]) == pytest.approx([tame], rel=1e-11)
