"""What the user knows holds in every model, and the log may contradict it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import commtopo
import field_trial as trial
from arx_support import arx, chain, logged
from commtopo.identification.bayesian.learning import learn, refits, validation_of
from commtopo.identification.bayesian.truncation import Truncation
from commtopo.identification.knowledge import Knowledge, KnownGain
from commtopo.records.record import Record
from support import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


def codes(design):
    return {warning.code for warning in design.warnings}


def every_model(design):

    scheme = design._own_scheme
    return [scheme.model, *scheme.model.resamples, *scheme.judge.refits]


def gains_of(model):
    """From the state-space form, which shares no code with the conditions."""
    system = model.equation.model.system
    return system.d + system.c @ np.linalg.solve(np.eye(len(system.a)) - system.a, system.b)


@pytest.mark.parametrize("seed", range(3))
def test_a_truncated_gaussian_has_the_moments_of_its_samples(seed):
    rng = np.random.default_rng(seed)
    rows, slack = rng.normal(size=(3, 4)), rng.uniform(-0.5, 1, 3)
    draws = rng.normal(size=(400_000, 4))
    kept, cut = draws[(draws @ rows.T + slack >= 0).all(axis=1)], Truncation(rows, slack)
    np.testing.assert_allclose(cut.mean, kept.mean(axis=0), atol=0.05)
    errors = [cut.error(one, rng) for one in draws[:5000]]
    np.testing.assert_allclose(np.cov(errors, rowvar=False), np.cov(kept, rowvar=False), atol=0.1)


@settings(max_examples=12)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 2), st.integers(0, 2)),
        st.sampled_from([(0, None), (None, 0), (0, 0), (0.5, 0.6), (-3, -2), (1, 1)]),
        min_size=1,
        max_size=3,
    )
)
def test_any_ranges_hold_in_the_fit_the_resamples_and_the_refits(ranges):
    layout = layout_of([(1, 1)] * 3)
    record = Record(layout, (logged(chain)[1].to_numpy()[:600],))
    known = {
        at: KnownGain(layout.outputs[at[0]], layout.inputs[at[1]], *r) for at, r in ranges.items()
    }
    model = learn(record, 6, knowledge=Knowledge(tuple(known.values())))
    for one in (model, *model.resamples, *refits(model, validation_of(model, record).windows)):
        gains = gains_of(one)
        for at, gain in known.items():
            assert gain.ends[0] - 1e-5 <= gains[at] <= gain.ends[1] + 1e-5


def test_true_knowledge_narrows_the_bands_and_raises_no_doubt():
    gains = {("y_1", "u_1"): (0.98, 1.02), ("y_2", "u_1"): (None, 0), ("y_1", "u_2"): (0, 0)}
    design = commtopo.design(logged(chain)[1], mpc=arx(), gains=gains)
    table = design.model.table.set_index(["output", "input"])
    assert 0.98 <= table.loc["y_1", "u_1"]["low"] < table.loc["y_1", "u_1"]["high"] <= 1.02
    ruled_out = design.model.step_response().sel(output="y_1", input="u_2")
    assert not ruled_out.to_array().any()
    assert (design.stability().verdict, "contradicted" in codes(design)) == ("stable", False)


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ({"gains": {("y_1", "u_1"): (None, 0)}}, "'u_1' on 'y_1'"),
        ({"gains": {("y_2", "u_1"): (0, 0)}}, "'u_1' on 'y_2'"),
        ({"gains": {("y_3", "u_3"): (3, 4)}}, "and not 3 to 4"),
        ({"integrating": ["y_3"]}, "'y_3' levels off"),
    ],
)
@pytest.mark.long
def test_a_contradiction_is_named_and_rules_out_stable(known, words):
    design = commtopo.design(logged(chain)[1], mpc=arx(), links=0, **known)
    [warning] = [one for one in design.warnings if one.code == "contradicted"]
    assert words in warning.message
    assert design.stability().verdict != "stable"


@cache
def level_log():
    """A drain lowers a level by 0.02 a sample, under a PI loop. A sample lasts half a minute."""
    rng, rows, level, drain, error = np.random.default_rng(0), [], 0.0, 0.0, 0.0
    inflow = lfilter([0.02], [1, -0.99], rng.normal(size=2000))
    for load, wanted in zip(inflow, rng.uniform(-1, 1, 20).repeat(100), strict=True):
        measured = level + 0.02 * rng.normal()
        before, error = error, wanted - measured
        drain -= 4 * (error - before + error / 60)
        rows.append((drain, measured, wanted))
        level += 0.02 * (load - drain)
    log = pd.DataFrame(rows, columns=["u_1", "y_1", "sp_y_1"])
    return log.assign(**{"time [min]": np.arange(2000) / 2})


def test_an_integrating_output_ramps_in_every_model_at_its_true_slope(tmp_path):
    known = {"integrating": ["y_1"], "gains": {("y_1", "u_1"): (-0.041, 0)}}
    design = commtopo.design(level_log(), mpc=arx(), **known)
    for model in every_model(design):
        poles = np.linalg.eigvals(model.equation.model.system.a)
        assert np.abs(poles - 1).min() < 1e-9
    [row] = design.model.table.itertuples()
    assert row.gain == pytest.approx(-0.04, rel=0.1)
    response = design.model.step_response()["response"].squeeze()
    assert response.differentiate("time")[-1] == pytest.approx(row.gain, rel=0.05)
    assert (design.stability().verdict, "contradicted" in codes(design)) == ("stable", False)
    assert design.baseline.loops[0].integral_time == pytest.approx(30, rel=0.01)
    design.save(tmp_path / "design.nc")
    assert commtopo.open_design(tmp_path / "design.nc").model.knowledge == design.model.knowledge


def test_stated_gains_lift_the_refusal_of_a_steady_log_but_prove_nothing():
    log = trial.log(chain(), 1500, 0, hold=1e9)
    with pytest.raises(commtopo.InputError, match="only follow"):
        commtopo.design(log, mpc=arx(), gains={("y_1", "u_1"): (0, None)})
    gains = {(f"y_{i}", f"u_{i}"): (0.5, 1.5) for i in (1, 2, 3)}
    design = commtopo.design(log, mpc=arx(), gains=gains, links=0)
    assert "only_stated" in codes(design)
    assert design.stability().verdict != "stable"
