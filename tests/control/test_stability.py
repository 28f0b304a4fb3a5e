import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from commtopo.control.analysis.fixed_modes import FixedMode, UnstableModes
from commtopo.control.analysis.simulation import Scenario
from commtopo.control.analysis.stability import Stability
from commtopo.control.objective import Weights
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.runs import simulate
from commtopo.control.predictive.spc import Spc
from commtopo.control.predictive.verdict import assess
from commtopo.core.errors import InputError
from commtopo.core.links import adjacency
from commtopo.core.system import System
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.plants.swing import numbered_agents, swing
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record


def windows_of(plant, samples=300, noise=1e-4, seed=0, raw=True):
    return cut_windows(simulated_record(plant, samples, noise, seed), 3, 5, raw=raw)


def with_hidden_modes(*modes):
    """Three stable agents, and modes (block, mover, viewer) that just one moves and one sees."""
    order = 3 + sum(len(block) for block, _, _ in modes)
    a, b, c = np.zeros((order, order)), np.eye(order, 3), np.eye(3, order)
    a[:3, :3], first = np.diag([0.5, 0.7, -0.3]), 3
    for block, mover, viewer in modes:
        own = slice(first, first + len(block))
        a[own, own], b[first, mover], c[viewer, first] = block, 0.5, 0.5
        first = own.stop
    return System(a, b, c, np.zeros((3, 3)), numbered_agents(3))


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_the_model_responds_as_the_plant_does_across_gaps_and_experiments(noise):
    rng = np.random.default_rng(0)
    base = random_plant(layout_of([(2, 1), (1, 2)], shared=1), rng, 5)
    plant = System(base.a, base.b, base.c, rng.normal(size=(3, 4)), base.layout)
    runs = [simulated_record(plant, 200, noise, seed).experiments[0] * 7 + 3 for seed in (1, 2)]
    runs[0][90, 5] = np.nan
    model = identify(cut_windows(Record(plant.layout, tuple(runs)), 2, 3, raw=False)).fitted.model
    inputs, state, outputs = rng.normal(size=(130, 4)), np.zeros(model.system.order), []
    inputs[:100] = 0
    for sample in inputs:
        output, state = model.step(state, sample * 7 + 3, np.zeros(3))
        outputs.append((output - 3) / 7)
    tolerance = 1e-5 + 5 * np.sqrt(noise)
    np.testing.assert_allclose(outputs[100:], plant.respond(inputs)[100:], atol=tolerance)


def test_a_record_too_short_for_a_model_is_refused(plant):
    with pytest.raises(InputError, match="consecutive samples"):
        identify(windows_of(plant, samples=15))


def test_the_radius_is_the_rate_at_which_a_run_decays_or_grows(plant):
    controller, none = Spc(compress(windows_of(plant)), Weights()), np.zeros((1, 4, 4), dtype=bool)
    for sign in (1, -1):
        wired = System(plant.a, sign * plant.b, plant.c, plant.d, plant.layout)
        run = simulate(wired, controller, none, Scenario(np.arange(8.0), np.zeros((803, 4))))[0]
        rate = (np.abs(run[700:]).max() / np.abs(run[200:300]).max()) ** (1 / 500)
        [radius] = LinearLoop(StateSpaceModel.exact(wired), controller).spectral_radii(none)
        assert radius == pytest.approx(rate, rel=1e-3)
        assert (radius < 1) == (sign == 1)


def test_the_spread_usually_holds_the_true_radius_and_grows_with_the_noise(plant):
    held, widths, none = [], [], np.zeros((1, 4, 4), dtype=bool)
    for seed, noise in enumerate([1e-6, 1e-3] * 6):
        windows = windows_of(plant, noise=noise, seed=seed)
        controller = Spc(compress(windows), Weights())
        [estimate] = assess(identify(windows), controller, none)
        [true] = LinearLoop(StateSpaceModel.exact(plant), controller).spectral_radii(none)
        assert estimate.stable
        assert estimate.clear
        assert estimate.spectral_radius == pytest.approx(true, abs=0.01)
        held.append(estimate.low <= true <= estimate.high)
        widths.append(estimate.high - estimate.low)
    assert np.mean(held) > 0.5
    assert 5 * max(widths[::2]) < min(widths[1::2]) < 0.02


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("block", [[[1.01]], [[1.0]], [[0.9, 0.45], [-0.45, 0.9]]])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_fixed_mode_is_found_with_the_link_that_frees_it(block, noise, seed):
    plant = with_hidden_modes((block, 0, 2))
    modes = UnstableModes(identify(windows_of(plant, noise=noise, seed=seed, raw=bool(seed))))
    for senders in ([(), (), ()], [(1,), (0,), (0, 1)]):
        [mode] = modes.fixed(adjacency(senders))
        assert mode.eigenvalue == pytest.approx(
            max(np.linalg.eigvals(block), key=np.imag), abs=5e-3
        )
        assert mode.freed_by[0] == (("3", "1"),)
    assert modes.fixed(adjacency([(), (), ()]))[0].freed_by == ((("3", "1"),),)
    assert not modes.fixed(adjacency([(2,), (), ()]))
    assert not modes.fixed(adjacency([(1,), (2,), ()]))  # agent 2 can pass it on


def test_a_repeated_fixed_mode_needs_both_links():
    plant = with_hidden_modes(([[1.0]], 0, 2), ([[1.0]], 1, 0))
    modes = UnstableModes(identify(windows_of(plant, noise=0)))
    assert modes.any_fixed(adjacency([(2,), (), ()]))
    for mode in modes.fixed(adjacency([(), (), ()])):
        links = np.zeros((3, 3), dtype=bool)
        for sender, receiver in mode.freed_by[0]:
            links[int(receiver) - 1, int(sender) - 1] = True
        closed = (
            plant.a + plant.b @ ((links + np.eye(3)) * [[1, 2, 3], [5, 7, 4], [2, 9, 1]]) @ plant.c
        )
        assert np.abs(np.linalg.eigvals(closed) - 1).min() > 1e-3
    assert modes.any_fixed(adjacency([(), (), ()]))


def test_no_link_frees_a_mode_that_only_a_shared_signal_drives():
    a, b, c = np.diag([0.5, 0.6, 1.01]), np.eye(3), np.array([[1.0, 0, 0], [0, 1, 1]])
    plant = System(a, b, c, np.zeros((2, 3)), layout_of([(1, 1), (1, 1)], shared=1))
    [mode] = UnstableModes(identify(windows_of(plant))).fixed(adjacency([(1,), ()]))
    assert mode.freed_by == ()


@pytest.mark.parametrize("seed", range(3))
def test_stable_and_locally_movable_modes_are_not_reported(plant, seed):
    pair = np.kron(np.eye(2), [[0, 0.7], [0.7, 0]])
    islands = swing(np.ones(4), np.ones(4), pair, 0.2)
    for system in (
        plant,
        islands,
        with_hidden_modes(([[0.9]], 0, 2)),
        with_hidden_modes(([[1.01]], 1, 1)),
    ):
        none = np.zeros((len(system.c),) * 2, dtype=bool)
        assert not UnstableModes(identify(windows_of(system, noise=1e-3, seed=seed))).fixed(none)


@pytest.mark.parametrize(
    ("figures", "mode", "verdict"),
    [
        ((0.997, 0.99, 0.99998), None, "stable"),
        ((1.02, 1.00002, 1.03), None, "unstable"),
        ((1 - 1e-12, 1 - 1e-12, 1), 1, "unstable"),
        ((0.99, 0.98, 1.01), None, "unclear"),
        ((1.01, 0.99, 1.02), None, "unclear"),
        ((1.001, 0.98, 0.999), None, "unclear"),
        ((0.999, 1.001, 1.02), None, "unclear"),
        ((0.9908, 0.981, 0.9996), 0.9908, "unclear"),
    ],
)
def test_the_verdict_is_clear_only_if_every_figure_agrees(figures, mode, verdict):
    stability = Stability(*figures, 0.5, (FixedMode(complex(mode), ()),) if mode else ())
    assert stability.verdict == stability.to_dict()["verdict"] == verdict
    assert stability.clear == (verdict != "unclear")
    assert re.findall(r"\b(?:stable|unstable|unclear)\b", str(stability)) == [verdict]


def test_no_sentence_contradicts_a_figure_as_it_is_printed():
    radii = [0.5, 0.99996, 1 - 2e-9, 1 - 1e-12, 1, 1.00004, 3]
    modes = [(), *((FixedMode(value, ()),) for value in (0.99996 + 0j, 0.99999j, -1.01 + 0j))]
    for radius, low, high, fixed in product(radii, radii, radii, modes):
        text = str(Stability(radius, low, high, 0.5, fixed))
        below = [float(r) < 1 for r in re.search(r"is (\S+) \((\S+) to (\S+)", text).groups()]
        assert (" stable" in text) == (all(below) and not fixed)
        assert ("unstable" in text) == (not any(below))
        assert ("both sides" in text) == (any(below) and not all(below))


@pytest.mark.parametrize("radius", [0.875, 1.125])
def test_a_withheld_verdict_gives_its_reason_and_keeps_its_figures_out_of_the_words(radius):
    given = Stability(radius, radius, radius, 1, (FixedMode(1.25 + 0j, ()),) * (radius > 1))
    withheld = replace(given, withheld="u_1 follows y_1")
    assert (withheld.verdict, withheld.stable, withheld.clear) == (None, False, False)
    changed = {"verdict": None, "stable": None, "clear": False, "withheld": "u_1 follows y_1"}
    assert withheld.to_dict() == given.to_dict() | changed
    assert str(withheld).endswith(" u_1 follows y_1.")
    assert not re.search(r"stable|\d\.\d", str(withheld))


def test_a_slow_mode_that_nothing_moves_is_never_called_unstable_inside_the_circle():
    verdicts = []
    for seed in range(4):
        rng, signals = np.random.default_rng(seed), np.zeros((400, 3))
        for k in range(1, len(signals)):
            moved, own, store = signals[k - 1]
            signals[k] = [0, 0.5 * own + moved, 0.995 * store] + rng.normal(size=3) * [1, 0.1, 1]
        windows = cut_windows(Record(layout_of([(1, 1), (0, 1)]), (signals,)), 3, 5, raw=False)
        controller = Spc(compress(windows), Weights())
        [estimate] = assess(identify(windows), controller, np.zeros((1, 2, 2), dtype=bool))
        verdicts.append((estimate.verdict, bool(estimate.fixed_modes)))
        assert "unstable" not in str(estimate)
    assert ("unclear", True) in verdicts
