"""The loop's poles and costs, against the agents' own steps on the model's equation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from arx_support import fitted_terms, random_model
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.kits.assembly import Assembly
from commtopo.control.arx.kits.plans import Bounds
from commtopo.control.arx.law import usable_features
from commtopo.control.arx.planner import Planner
from commtopo.control.arx.responses import step_responses
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.regions import Criterion
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.arx.verdict import _unfollowed
from commtopo.core.agents import SHARED
from commtopo.runtime.agent import ArxController

SQUARE, TALL, WIDE = [(1, 1), (1, 1)], [(1, 2), (0, 1)], [(2, 1), (1, 0)]
few = settings(max_examples=12)


@st.composite
def loops(draw, past=3):
    """Two agents' predictive laws, of which the first may hear the second."""
    sizes, seed = draw(st.sampled_from((SQUARE, TALL, WIDE))), draw(st.integers(0, 10_000))
    model = random_model(sizes, draw(st.integers(0, 1)), seed, past, models=5)
    if draw(st.sampled_from((False, True))):
        inputs = np.flatnonzero(model.is_input).tolist()
        model = replace(model, regulates=True, preferred=inputs, shaking=0.2)
    weight = np.r_[np.ones(len(model.scale)), 0.5 * np.ones(len(model.preferred))]
    detuning = draw(st.sampled_from([3.0, 300.0]))
    near = [(0, 1) if draw(st.booleans()) else (0,), (0, 1)]
    laws = tuple(Planner(model, near[i], weight).law(i, detuning) for i in (0, 1))
    return TunedLoop(model, weight, laws).checked()


def run(loop, set_points, noise):
    """Step real agents on the equation. Everything is (sample, signal), and standardised."""
    model, layout, terms = loop.model, loop.model.layout, fitted_terms(loop.model)
    free = np.full(len(model.scale), np.inf)
    bounds, controllers = Bounds(-free, free, free, free), Controllers(loop, ())
    agents = [ArxController(Assembly(controllers, i, bounds, model.centre).kit()) for i in (0, 1)]
    z, sent, shared = np.zeros((model.past + 1 + len(noise), len(free))), {}, layout.owner == SHARED
    for k, (wanted, push) in enumerate(zip([0, *set_points], [0, *noise], strict=True), model.past):
        earlier = np.einsum("lts,ls->t", terms[:0:-1], z[k - model.past : k]) + push
        z[k, shared] = earlier[shared]
        named = dict(zip(layout.signals, model.centre + model.scale * wanted, strict=True))
        for i, agent in enumerate(agents):
            own, given = layout.inputs_of(i), {name: named[name] for name in agent.outputs}
            asked = agent.step(sent, (model.centre + model.scale * z[k])[shared], set_points=given)
            z[k, own] = (asked - model.centre[own]) / model.scale[own]
        z[k, model.outputs] = (earlier + terms[0] @ z[k])[model.outputs]
        now = model.centre + model.scale * z[k]
        sent = {a.name: a.observe(now[layout.outputs_of(i)]) for i, a in enumerate(agents)}
    return z[model.past + 1 :]


@few
@given(loops())
def test_the_step_response_is_what_the_agents_do(loop):
    assume(loop.is_stable)
    step = np.eye(len(loop.model.scale))[-1]
    stepped = run(loop, np.tile(step, (30, 1)), np.zeros((30, len(step))))
    [response] = step_responses(loop, step[None], 30)
    np.testing.assert_allclose(response / loop.model.scale, stepped, atol=1e-8)


@few
@given(loops())
def test_the_radius_is_the_rate_at_which_moves_die_away(loop):
    assume(loop.radius < 1.02)
    steps = np.random.default_rng(0).normal(size=(1, len(loop.model.scale)))
    samples = min(2000, int(10 / abs(np.log(loop.radius))))
    moves = np.linalg.norm(
        np.diff(step_responses(loop, 1e-6 * steps, 2 * samples)[0], axis=0), axis=1
    )
    early, late = (moves[end - samples // 2 : end].max() for end in (samples, 2 * samples - 1))
    rate = (late / early) ** (1 / (samples - 1))
    # The trends fade by themselves, whether or not anything reads them.
    if not loop.model.regulates:
        assert max(rate, 1 - loop.model.forgetting) == pytest.approx(loop.radius, abs=4e-3)
    elif loop.radius > 0.9:  # A quicker one leaves too few samples to measure.
        assert rate == pytest.approx(loop.radius, abs=4e-3)


@few
@given(loops(past=45))
def test_a_large_loop_has_the_same_radius_on_the_model_in_state_space(loop):
    plant = loop.model.equation.model.system
    assume(np.abs(np.linalg.eigvals(plant.a)).max() < loop.radius)
    assert radius_on(plant, loop.model, loop.laws) == pytest.approx(loop.radius, abs=1e-5)


@settings(max_examples=8)
@given(loops())
def test_the_expected_cost_is_the_energy_of_the_impulse_responses(loop):
    assume(loop.radius < 0.97)
    model, samples = loop.model, 300
    signals, stay = len(model.scale), 1 - 1 / model.hold
    still, pulse = np.zeros((samples, signals)), np.eye(samples, 1)
    jump = np.sqrt(1 - stay**2) * stay ** np.arange(samples)[:, None]
    cases = [(jump * np.eye(signals)[output], still) for output in model.outputs]
    cases += [(still, pulse * source) for source in model.noise_among(np.arange(signals)).T]
    for load in model.shaking * fitted_terms(model).transpose(2, 0, 1)[model.preferred]:
        cases.append((still, np.eye(samples, len(load)) @ load))
    energy = 0
    for set_points, noise in cases:
        z = run(loop, set_points, noise)
        moves = np.diff(z, axis=0, prepend=0)[:, model.is_input]
        energy += np.sum((z - set_points)[:, model.outputs] ** 2) + np.sum(moves**2)
        energy += 0.5 * np.sum(z[:, model.preferred] ** 2)
    assert loop.cost == pytest.approx(energy, rel=0.02)


@given(loops(), st.integers(0, 100), st.sampled_from([0.003, 0.03, 0.3]))
def test_one_agents_view_prices_any_law_and_passes_no_unstable_one(loop, seed, size):
    assume(loop.radius < 0.99)
    law, tuner = loop.laws[0], Tuner(loop.model, loop.weight)
    change = size * np.random.default_rng(seed).normal(size=law.gain.shape)
    change *= usable_features(loop.model, 0, law.columns)
    other = loop.with_laws(replace(law, gain=law.gain + change))
    view, fresh = (tuner.view(one, 0, law.senders, Criterion(1, None)) for one in (loop, other))
    if (rise := view.rise(other.laws[0])) < np.inf:
        assert loop.cost + rise == pytest.approx(other.cost, rel=1e-6)
        moved = view.about(other.laws[0])
        for name in ("spread", "effect", "pull", "from_dither"):
            ours, expected = getattr(moved, name)[:, 1:], getattr(fresh, name)[:, 1:]
            np.testing.assert_allclose(ours, expected, atol=1e-6 * np.abs(expected).max())
    else:
        assert other.radius > 0.85


def tuned_and_not(seed, hears):
    model = random_model(SQUARE, seed % 2, seed, models=5)
    weight, near = np.ones(len(model.scale)), [(0, 1) if hears else (0,), (0, 1)]
    laws = tuple(Planner(model, near[i], weight).law(i, 3.0) for i in (0, 1))
    untuned = TunedLoop(model, weight, laws)
    return Tuner(model, weight).from_scratch(untuned.links), untuned


@few
@given(st.integers(0, 10_000), st.booleans())
@example(59, True)
@example(68, False)
def test_tuning_finds_a_stable_loop_with_no_offset_unless_the_plant_is_nearly_singular(seed, hears):
    tuned, _ = tuned_and_not(seed, hears)
    assert tuned.radius < 1
    samples = int(min(8 / (1 - tuned.radius), 4000))
    [response] = step_responses(tuned, np.eye(len(tuned.weight))[-1:], samples)
    if np.abs(response[-1, -2:] / tuned.model.scale[-2:] - [0, 1]).max() > 0.05:
        assert np.linalg.cond(tuned.model.gains(1e6)[:, :2]) > 30
        assert "would not follow" in "".join(_unfollowed(tuned))


def test_tuning_lowers_the_cost_on_most_plants():
    """It also pays for lasting loads and for the resamples, which the expected cost leaves out."""
    pairs = [tuned_and_not(seed, hears=seed % 4 > 1) for seed in range(12)]
    ratios = [tuned.cost / untuned.cost for tuned, untuned in pairs]
    assert np.quantile(ratios, 0.75) < 1
    assert max(ratios) < 1.3


def test_an_unstable_plant_is_stabilised_without_links():
    model = random_model(SQUARE, 0, 0, past=2, models=5)
    terms = np.zeros_like(model.terms)
    terms[:, 1] = [1, 0.9, 1.1, 0.5, -0.9, 1, 0.5, 0.6]
    model, weight = replace(model, terms=terms), np.array([30.0, 30, 1, 1])
    alone = [Planner(model, (i,), weight) for i in (0, 1)]
    untuned = tuple(planner.law(i, 1.0) for i, planner in enumerate(alone))
    assert TunedLoop(model, weight, untuned).radius > 1
    assert Tuner(model, weight).from_scratch(np.zeros((2, 2), bool)).radius < 1
