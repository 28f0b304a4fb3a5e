"""What arx does differently on a plant that is larger than a region."""

from dataclasses import replace

import numpy as np
import pytest

import commtopo
import field_trial as trial
from arx_support import arx
from commtopo.control.arx.links import curve
from commtopo.control.arx.planner import Planner
from commtopo.control.arx.tuning import cost
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.control.arx.tuning.regions import REGION, Criterion
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.identification.bayesian import learning
from commtopo.identification.bayesian.stated import Stated
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.plants.process import models as plants
from support import layout_of

AGENTS = 60


@pytest.fixture(scope="module")
def loop():
    """A chain of lags, each upset by the input before its own, under laws without links."""
    rng, units = np.random.default_rng(0), np.arange(AGENTS)
    sources = np.c_[units, (units - 1) % AGENTS, AGENTS + units].ravel()
    paths = np.c_[np.repeat(AGENTS + units, 3), sources]
    terms = np.zeros((1, 3, len(paths)))
    terms[0, 1] = (rng.uniform(0.8, 1.1, (AGENTS, 3)) * [0.3, 0.1, 0.8]).ravel()
    noise = np.diag(np.repeat([0, 0.01], AGENTS))
    ones = np.ones(2 * AGENTS)
    model = ArxEnsemble(
        layout_of([(1, 1)] * AGENTS), 0 * ones, ones, paths, terms, noise, 25, 0.05, 30
    )
    return TunedLoop(model, ones, tuple(Planner(model, (i,), ones).law(i, 4.0) for i in units), 1)


def test_random_signs_give_the_sum_over_causes(loop, monkeypatch):
    drawn = cost.expected_cost(loop.model, loop.weight, loop.laws)
    monkeypatch.setattr(cost, "MOST_CAUSES_SUMMED", 1000)
    summed = cost.expected_cost(loop.model, loop.weight, loop.laws)
    assert drawn != summed
    assert drawn == pytest.approx(summed, rel=3e-3)


def test_a_region_prices_a_law_as_the_whole_plant_does(loop, monkeypatch):
    monkeypatch.setattr(cost, "MOST_CAUSES_SUMMED", 1000)
    other = Planner(loop.model, (30,), loop.weight).law(30, 64.0)
    view = Tuner(loop.model, loop.weight).view(loop, 30, (), Criterion(1, None))
    before, after = (
        cost.expected_cost(loop.model, loop.weight, one.laws)
        for one in (loop, loop.with_laws(other))
    )
    assert view.rise(other) == pytest.approx(after - before, rel=0.01)


def test_only_the_laws_that_make_the_loop_unstable_are_left_out(loop):
    factors = {3: 1.1, 17: -1, 18: 0.9, 40: 1.1, 41: 50, 59: 0.9}
    changed = [replace(loop.laws[i], gain=f * loop.laws[i].gain) for i, f in factors.items()]
    kept = loop.as_near_to(loop.with_laws(*changed))
    assert [law.agent for law in changed if law in kept.laws] == [3, 18, 40, 59]
    assert radius_on(loop.model.equation.model.system, loop.model, kept.laws) < 1


def test_impulses_together_settle_as_they_do_one_by_one(loop, monkeypatch):
    model = loop.model
    fitted = model.paths, model.terms[0], Stated.of(model.knowledge, model.layout, model.scale, 1)
    together = learning._settling(*fitted)
    monkeypatch.setattr(learning, "MOST_IMPULSES", AGENTS)
    assert abs(together - learning._settling(*fitted)) <= 1


@pytest.mark.long
def test_a_large_network_gets_links_under_its_rules_that_beat_its_pi_loops(monkeypatch):
    monkeypatch.setattr(curve, "MOST_AGENTS_ALL_LINKED", REGION)
    plant = plants.network(REGION + 4, 0)
    log, couplings = trial.log(plant, 4000, 0), trial.couplings(plant)
    design = commtopo.design(
        log,
        mpc=arx(**trial.weights(plant, log)),
        past=11,
        links=6,
        rules=commtopo.Rules(two_way=True),
        progress=False,
    )
    assert [point.link_count for point in design.selection.curve] == [0, 2, 4, 6]
    assert len(design.links) == 12
    assert all(
        {link, link[::-1]} & couplings and link[::-1] in design.links for link in design.links
    )
    assert design.stability().verdict == "stable"
    ours, theirs = (
        trial.score(plant, each).cost for each in (trial.Agents(design), trial.Pi(plant))
    )
    assert ours < 0.75 * theirs
