"""The fitted model and the verdict on plants whose inputs act late."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import StateSpace

import commtopo
import field_trial as trial
from commtopo.control.objective import Weights
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.nyquist import unstable_poles
from commtopo.control.predictive.spc import Spc
from commtopo.control.predictive.verdict import assess
from commtopo.core.links import adjacency
from commtopo.core.system import System
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.plants.process.models import Lag, realise
from commtopo.plants.process.plant import ProcessPlant as Plant
from commtopo.plants.swing import numbered_agents
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record


def windows_of(plant, samples, noise, seed=0):
    return cut_windows(simulated_record(plant, samples, noise, seed), 3, 5, raw=True)


def delayed(delay):
    """One lag behind a dead time, with a weak prompt path that invites the controller to act."""
    a, b = np.eye(delay + 1, k=1), np.zeros((delay + 1, 1))
    a[0, :2], b[0], b[-1] = (0.9, 0.3), 0.2, 1
    return System(a, b, np.eye(1, delay + 1), np.zeros((1, 1)), numbered_agents(1))


def estimate_and_truth(plant, windows, input_weight):
    controller, none = Spc(compress(windows), Weights(1, input_weight)), np.zeros((1, 1, 1), bool)
    [estimate] = assess(identify(windows), controller, none)
    return estimate, LinearLoop(StateSpaceModel.exact(plant), controller).spectral_radii(none)[0]


@pytest.mark.parametrize("delay", [12, 28, 60])
def test_a_long_dead_time_is_found_and_decides_the_verdict(delay):
    plant = delayed(delay)
    windows = windows_of(plant, 1500, 1e-3)
    assert identify(windows).fitted.lag > delay
    for weight, verdict in ((0.1, "unstable"), (10, "stable")):
        estimate, true = estimate_and_truth(plant, windows, weight)
        assert estimate.verdict == verdict == ("stable" if true < 1 else "unstable")
        assert true < 1 or estimate.spectral_radius == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_no_dead_time_is_found_in_a_plant_without_one(plant, noise):
    for seed in range(5):
        assert identify(windows_of(plant, 300, noise, seed)).fitted.lag <= 10


def test_a_dead_time_that_noise_hides_leaves_the_verdict_unclear():
    plant, missed = delayed(20), 0
    for seed in range(8):
        estimate, true = estimate_and_truth(plant, windows_of(plant, 150, 3, seed), 0.1)
        assert true < 1 or estimate.verdict != "stable"
        missed += true > 1 > estimate.high and "cannot rule out dead times" in str(estimate)
    assert missed


def test_a_large_loops_methods_find_the_same_spread_and_doubt(monkeypatch):
    monkeypatch.setattr("commtopo.identification.least_squares.fit.RESAMPLES", 6)
    plant = delayed(20)
    windows = windows_of(plant, 150, 3, 0)
    dense, _ = estimate_and_truth(plant, windows, 0.1)
    assert dense.doubt
    monkeypatch.setattr("commtopo.control.predictive.verdict.MOST_DENSE_STATES", 0)
    monkeypatch.setattr("commtopo.control.predictive.verdict.MOST_NYQUIST_STATES", 0)
    sparse, _ = estimate_and_truth(plant, windows, 0.1)
    assert str(sparse) == str(dense)


@pytest.mark.parametrize("input_weight", [10, 1e-3])
def test_the_nyquist_count_is_the_number_of_eigenvalues_outside_the_circle(input_weight):
    rng = np.random.default_rng(0)
    plant = random_plant(layout_of([(2, 1), (1, 2)], shared=1), rng, 5)
    logged = simulated_record(plant, 300, 1e-2, 0).experiments[0] * np.geomspace(0.1, 50, 7)
    windows = cut_windows(Record(plant.layout, (logged,)), 3, 5, raw=False)
    fitted, links = identify(windows).fitted, adjacency([(1,), ()])
    controller, others = Spc(compress(windows), Weights(1, input_weight)), []
    for size in np.geomspace(1e-3, 0.3, 12):
        terms = np.pad(fitted.terms, ((0, 15), (0, 0), (0, 0)))
        terms[1:] += size * rng.standard_normal(terms[1:].shape)
        others.append(replace(fitted, terms=terms))
    loops = [LinearLoop(arx.model, controller).from_noise(links)[0] for arx in others]
    counts = [np.sum(np.abs(np.linalg.eigvals(loop)) > 1) for loop in loops]
    assert len(set(counts)) > 2
    for base in (fitted, others[-1]):
        assert unstable_poles(base, others, controller, links).tolist() == counts


def fractionator():
    """Shell's heavy-oil fractionator, in minutes, under cautious PI loops."""
    rows = [
        [Lag(4.05, 27, 50), Lag(1.77, 28, 60), Lag(5.88, 27, 50)],
        [Lag(5.39, 18, 50), Lag(5.72, 14, 60), Lag(6.9, 15, 40)],
        [Lag(4.38, 20, 33), Lag(4.42, 22, 44), Lag(7.2, 0, 19)],
    ]
    own = [row[i] for i, row in enumerate(rows)]
    gains = [lag.lags / lag.gain / (4 * (lag.delay + 8)) for lag in own]
    return Plant(*realise(rows, 2), 2, gains, [lag.lags for lag in own], [0.5] * 3, 300)


@pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
def test_a_fractionator_logged_under_pi_is_called_stable_only_if_it_is():
    plant = fractionator()
    design = commtopo.design(trial.log(plant, 5000, 0))
    true = commtopo.Plant(
        StateSpace(plant.a, plant.b, plant.c, np.zeros((3, 3)), dt=2),
        {str(i): ([i], [i]) for i in (1, 2, 3)},
    )
    for weight, verdict in ((1, "stable"), (0.1, "unstable")):
        mpc = commtopo.Mpc(input_weight=weight)
        assert design.stability(mpc).verdict == verdict
        assert (design.simulate(1, mpc=mpc, plant=true).spectral_radius < 1) == (weight == 1)
