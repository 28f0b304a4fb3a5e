"""The PI loops that made a log, and the scenario of the costs, against runs of the true plant."""

from functools import cache

import numpy as np
import pytest

import commtopo
import field_trial as trial
from arx_support import arx, chain, logged
from commtopo.control.arx.baseline.recovery import NoBaselineError, recovered_laws
from commtopo.plants.process import models as plants
from commtopo.records.record import Record
from support import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


@cache
def compared(make):
    plant = make()
    log = trial.log(plant, 3000, 0, with_set_points=True)
    return plant, commtopo.design(log, mpc=arx(**trial.weights(plant, log)))


@pytest.mark.parametrize(
    "make",
    [chain, *(pytest.param(m, marks=pytest.mark.long) for m in (plants.wood_berry, plants.tanks))],
)
def test_the_costs_and_the_saving_are_those_on_the_true_plant(make):
    plant, design = compared(make)
    baseline = design.baseline
    settings = np.array([(one.gain, one.integral_time) for one in baseline.loops]).T
    np.testing.assert_allclose(settings, [plant.pi_gain, plant.pi_time / plant.sample_time], 0.01)
    controllers = trial.Pi(plant), trial.Pi(trial.retuned(plant, baseline)), trial.Agents(design)
    was, now, ours = (
        trial.cost_as_foreseen(plant, controller, design) for controller in controllers
    )
    assert (baseline.cost, baseline.retuned_cost) == pytest.approx((was, now), rel=0.2)
    assert baseline.saving == pytest.approx(1 - ours / was, rel=0.2)
    assert min(baseline.retuned_gain_margin, baseline.retuned_delay_margin) >= 2


def test_a_plant_that_needs_only_retuning_is_told_so():
    plant = plants.ProcessPlant(*plants.realise([[plants.Lag(1, 1, 5)]], 1), 1, [0.1], [5], [1], 80)
    log = trial.log(plant, 2000, 0, with_set_points=True)
    assert "Retuning gives nearly all" in commtopo.design(log, mpc=arx()).baseline.reason
    assert not compared(chain)[1].baseline.retuning_suffices


@pytest.mark.long
def test_a_log_with_few_moves_and_a_loop_in_doubt_gets_no_links():
    def designed(samples, **options):
        log = trial.log(chain(), samples, 0, hold=120, with_set_points=True)
        return commtopo.design(log, mpc=arx(), **options)

    doubted = {"gains": {("y_3", "u_3"): (3, 4)}}
    weak = designed(500, **doubted)
    assert (weak.links, weak.selection.links_withheld) == ([], True)
    assert designed(500, links=1, **doubted).links
    assert designed(3000, **doubted).links


def loop_log(weight=1.0, integral=0.1, delay=0, derivative=0.0):
    """Return u, y and the set point of a lag under a controller with a gain of 2."""
    rng = np.random.default_rng(0)
    wanted, (u, y, level) = rng.uniform(-1, 1, 30).repeat(40), np.zeros((3, 1200))
    for k in range(3, 1200):
        level[k] = 0.9 * level[k - 1] + 0.1 * u[k - 1]
        y[k], seen = level[k] + 0.02 * rng.normal(), k - delay
        kick = weight * (wanted[k] - wanted[k - 1]) - (y[seen] - y[seen - 1])
        bend = np.diff(wanted[k - 2 : k + 1] - y[k - 2 : k + 1], 2).item()
        u[k] = u[k - 1] + 2 * kick + integral * (wanted[k] - y[seen]) + derivative * bend
    return u, y, wanted


def law_of(u, y, wanted):
    record = Record(layout_of([(1, 1)]), (np.column_stack([u, y]),), set_points=(wanted[:, None],))
    [law] = recovered_laws(record)
    return law.proportional, law.integral, law.set_point_weight, law.delay


@pytest.mark.parametrize("form", [(1, 0.1, 0), (0, 0.1, 0), (0.5, 0.2, 1), (1, 0, 1)])
def test_each_usual_form_of_pi_is_recovered_from_rounded_numbers(form):
    signals = (signal.round(2) for signal in loop_log(*form))
    assert law_of(*signals) == pytest.approx((2, form[1], form[0], form[2]), rel=0.03, abs=0.002)


def test_manual_and_stops_do_not_bend_the_settings():
    u, y, wanted = loop_log()
    u[300:400] = u[299]
    assert law_of(u.clip(-1.2, 1.2), y, wanted) == pytest.approx((2, 0.1, 1, 0), abs=0.01)


def test_moves_that_no_pi_law_explains_give_no_baseline():
    u, y, wanted = loop_log()
    with pytest.raises(NoBaselineError, match="No PI law"):
        law_of(np.random.default_rng(0).normal(size=len(u)).cumsum(), y, wanted)
    with pytest.raises(NoBaselineError, match="No PI law"):
        law_of(*loop_log(derivative=3))


def test_without_set_points_the_reason_is_given():
    content = commtopo.design(logged(chain)[1], mpc=arx(), links=0).to_dict()
    assert content["baseline"] is None
    assert "no set points" in content["why_no_baseline"]


def test_a_design_in_doubt_claims_no_saving():
    log = trial.log(chain(), 2000, 0, with_set_points=True)
    design = commtopo.design(log, mpc=arx(), gains={("y_3", "u_3"): (1.5, 2)}, links=0)
    assert (design.baseline.saving, design.baseline.retuning_suffices) == (None, False)


def test_the_scenario_is_the_logged_set_points_whatever_the_options():
    plant, design = compared(chain)
    log = trial.log(plant, 3000, 0, with_set_points=True)
    for one in design.selection.set_point_moves:
        jumps = log[f"sp_{one.output}"].diff().replace(0, np.nan).dropna()
        assert one.step**2 / one.hold == pytest.approx((jumps**2).sum() / len(log), rel=0.15)
    other = commtopo.design(log.assign(w=np.sin(log.index / 50)), mpc=arx(), shared="w", past=20)
    assert other.selection.set_point_moves == design.selection.set_point_moves


def test_the_user_may_give_the_scenario():
    plant, log = logged(chain)
    mpc = arx(set_point_step={"*": 2, "y_3": 0}, set_point_hold=40, **trial.weights(plant, log))
    design = commtopo.design(log, mpc=mpc)
    moves = [(one.step, one.hold) for one in design.selection.set_point_moves]
    np.testing.assert_allclose(moves, [(2, 40), (2, 40), (0, 40)])
    true = trial.cost_as_foreseen(plant, trial.Agents(design), design, 5000)
    assert design.selection.cost_per_sample == pytest.approx(true, rel=0.2)
