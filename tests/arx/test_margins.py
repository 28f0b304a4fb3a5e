"""The margins that arx tunes for and states, against python-control, poles and the true plant."""

import json
from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import commtopo as api
import field_trial as trial
from arx_support import arx, designed, logged, random_model
from commtopo.control.arx.tuning.margins import Change, Margins
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.reached import margins_of, radius_under
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.core.system import System
from commtopo.plants.process import models as plants
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
NO_MARGINS = {"gain_margin": 1, "delay_margin": 0}


def column():
    return logged(plants.wood_berry)[0], designed(plants.wood_berry, links=2)


def changed(system, gains, delays):
    """Put python-control's own gains and delays before the inputs."""
    parts = [
        control.ss(control.tf([g], [1] + [0] * d, 1)) for g, d in zip(gains, delays, strict=True)
    ]
    both = control.ss(system.a, system.b, system.c, system.d, 1) * control.append(*parts)
    return System(both.A, both.B, both.C, both.D, system.layout)


def true_system(plant, design):
    return System(plant.a, plant.b, plant.c, np.zeros((plant.loops,) * 2), design.record.layout)


def loop_at(input, system, design, samples=1500):
    """Return the loop broken at one input, from what real agents ask after a pulse of load."""
    agents, state, asked = trial.Agents(design), np.zeros(system.order), []
    rest = np.zeros(len(system.c))
    agents.see(rest, rest)
    for k in range(samples):
        asked.append(inputs := agents.act(rest))
        agents.see(system.c @ state, inputs)
        state = system.a @ state + system.b @ (inputs + (k == 0) * np.eye(len(rest))[input])
    frequencies = np.geomspace(2e-3, np.pi, 1500)
    response = np.exp(-1j * np.outer(frequencies, np.arange(samples))) @ np.array(asked)[:, input]
    return control.frd(-response / (1 + response), frequencies, smooth=True)


@pytest.mark.parametrize(("is_true", "tolerance"), [(False, 0.05), (True, 0.2)])
def test_each_loops_margins_are_those_of_python_control(is_true, tolerance):
    plant, design = column()
    system = true_system(plant, design) if is_true else design._own_scheme.fitted_model.system
    for input, stated in enumerate(design.stability().loop_margins):
        loop = loop_at(input, system, design)
        gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
        delays = np.radians(phases % 360) / crossovers
        assert stated.gain_margin == pytest.approx(np.maximum(gains, 1 / gains).min(), tolerance)
        assert stated.delay_margin == pytest.approx(delays.min(), tolerance)


def test_reliance_on_a_doubted_gain_is_that_share_of_the_complementary_sensitivity():
    design = column()[1]
    loop, system = design._controllers.loop, design._own_scheme.fitted_model.system
    [fitted, *_], is_driven = loop.model.terms, loop.model.is_input[loop.model.paths[:, 1]]
    model = replace(loop.model, terms=fitted * (1 + np.outer([0, 0.3, -0.3], is_driven))[:, None])
    frequencies, reliance = Tuner(model, loop.weight).reliance(loop)
    for input, found in enumerate(reliance.T):
        broken = loop_at(input, system, design)
        expected = 0.3 * np.abs(control.feedback(broken).frdata.ravel())
        expected = np.interp(frequencies, broken.omega, expected)
        sensitivity = np.interp(frequencies, broken.omega, 1 / np.abs(1 + broken.frdata.ravel()))
        np.testing.assert_allclose(found[sensitivity > 0.3], expected[sensitivity > 0.3], atol=0.01)
        assert not found[sensitivity < 0.2].any()
        assert sensitivity.min() < 0.2


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.floats(0.2, 6), st.integers(0, 5), st.sampled_from([None, 0, 1]))
def test_nyquists_criterion_agrees_with_the_poles(seed, gain, delay, input):
    model = random_model([(1, 1), (1, 1)], 0, seed, models=5)
    tuner = Tuner(model, np.ones(4))
    loop = tuner.from_scratch(~np.eye(2, dtype=bool))
    assume(loop.radius < 0.995)
    is_changed = np.array([input in (None, own) for own in (0, 1)])
    plant = changed(model.equation.model.system, gain**is_changed, delay * is_changed)
    radius = radius_on(plant, model, loop.laws)
    assume(abs(radius - 1) > 2e-3)
    assert tuner.exposure(loop, 0, 4).survives(Change(gain, delay, input)) == (radius < 1)
    if input is None:
        assert radius_under(loop, Change(gain, delay)) == pytest.approx(radius, abs=1e-3)


@pytest.mark.parametrize("lost", [(), (0,), (1,), (0, 1)])
def test_the_true_plant_survives_every_change_within_the_margins_whichever_links_are_down(lost):
    plant, design = column()
    controllers, system = design._controllers, true_system(plant, design)
    loop = controllers.loop.with_laws(*(controllers.law(agent, ()) for agent in lost))
    gains = [
        (g, h) for g in (0.53, 1, 1.9) for h in (0.53, 1, 1.9) if not lost or 1 in (g, h, g / h)
    ]
    cases = [(each, (0, 0)) for each in gains] + [
        ((1, 1), d) for d in ((2, 0), (0, 2), (2, 2), (1, 1))
    ]
    assert max(radius_on(changed(system, *case), loop.model, loop.laws) for case in cases) < 1


def test_without_margins_it_is_near_the_optimum_and_lost_at_twice_the_gain():
    plant, guarded = column()
    log = logged(plants.wood_berry)[1]
    bare = api.design(log, mpc=arx(**trial.weights(plant, log), **NO_MARGINS), links=2)
    costs = [trial.score(plant, one).cost for one in (trial.Agents(bare), trial.Agents(guarded))]
    reference, loop = trial.score(plant, trial.Reference(plant)).cost, bare._controllers.loop
    assert costs[0] < 1.05 * reference
    assert costs[0] < costs[1] < 1.15 * reference
    assert radius_on(changed(true_system(plant, bare), (2, 2), (0, 0)), loop.model, loop.laws) > 1
    assert bare.stability().gain_margin < 2 <= guarded.stability().gain_margin
    assert guarded.stability(arx(**NO_MARGINS)).gain_margin < 2


def test_wider_margins_can_be_asked_for():
    found = column()[1].stability(arx(gain_margin=5, delay_margin=12))
    assert (found.gain_margin >= 5, found.delay_margin >= 12, found.margins_met) == (True,) * 3


def test_an_unstable_plant_gets_the_most_that_it_can_have_and_says_so():
    rng, y, rows, pole = np.random.default_rng(0), 0.0, [], 1.3
    for dither in rng.normal(size=800):
        seen = y + 0.01 * rng.normal()
        rows.append([u := dither - 0.8 * seen, seen])
        y = pole * y + u
    log = pd.DataFrame(rows, columns=["u_a", "y_a"])
    design = api.design(log, mpc=arx(gain_margin=4, delay_margin=0))
    found, bare = design.stability(), design.stability(arx(**NO_MARGINS))
    assert bare.gain_margin < found.gain_margin < 4
    assert (found.verdict, found.margins_met) == ("stable", False)
    [notice] = [notice for notice in design.warnings if notice.code == "margins"]
    assert found.margins_in_words in notice.message


def test_a_large_loops_margins_are_confirmed_by_its_poles():
    model = random_model([(1, 1)] * 2, 0, 3, models=5)
    tuner = Tuner(model, np.ones(4), Margins(2, 2))
    loop = tuner.from_scratch(np.zeros((2, 2), bool))
    whole, _ = margins_of(tuner, loop)
    tuner.is_large = True
    confirmed, _ = margins_of(tuner, loop)
    assert whole.gain**0.8 < confirmed.gain < whole.gain
    assert 0.8 * whole.delay < confirmed.delay < whole.delay


def test_a_design_from_before_margins_keeps_its_laws_and_states_what_it_has():
    design = api.open_design(ROOT / "tests/core/formats/arx_design.nc")
    links, saved = design._solution.adjacency, design._controllers
    for mpc in (None, arx(input_limits=(-9, 9)), arx(**NO_MARGINS)):
        assert design._scheme(mpc).controllers(links) is saved
    assert design.stability().margins_met is False
    assert design.stability(replace(design.mpc, gain_margin=2.1)).margins_met


def test_the_margins_are_saved_and_printed(commtopo, tmp_path):
    logged(plants.wood_berry)[1].to_csv(log := tmp_path / "log.csv", index=False)
    flags = "--controller", "arx", "--gain-margin", "3", "--delay-margin", "4", "--links", "0"
    _, out, _ = commtopo("design", str(log), *flags, "--json", "-o", str(tmp_path / "design.nc"))
    printed, design = json.loads(out)["stability"], api.open_design(tmp_path / "design.nc")
    assert printed["gain_margin"] >= 3
    assert printed["delay_margin"] >= 4
    assert (design.mpc.gain_margin, design.stability().to_dict()["loop_margins"]) == (
        3,
        printed["loop_margins"],
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gain_margin": 0.5}, "from 1 to 100"),
        ({"delay_margin": -1}, "0 or more"),
        ({"controller": "spc", "gain_margin": 3}, "needs `controller='arx'`"),
    ],
)
def test_a_wrong_margin_is_refused(settings, cause):
    with pytest.raises(api.InputError, match=cause):
        api.Mpc(**{"controller": "arx", **settings})
