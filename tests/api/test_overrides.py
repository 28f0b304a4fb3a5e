"""Options given to a saved design change what they name, and leave the rest."""

import copy
import dataclasses
import inspect
import json
import pickle

import numpy as np
import pytest

import commtopo as api
from commtopo import Mpc
from support import ROOT

ARX, DEEPC = (ROOT / f"tests/release/{release}/design.nc" for release in (2, 1))
FAR = {"y_a": 50}


def highest_move(design, mpc):
    """Agent a's output stays at 0, far below its set point."""
    agent, moves = design.controller("a", mpc), []
    for _ in range(12):
        moves += [*agent.step({})]
        agent.observe([0.0])
    return max(moves), max(np.diff(moves))


@pytest.mark.parametrize(
    "mpc",
    [
        Mpc(controller="arx", set_points=FAR),
        Mpc(set_points=FAR),
        Mpc(controller=None, set_points=FAR, input_limits=None),
        Mpc(set_points=FAR, input_limits={"b": (0, 1)}),
        dataclasses.replace(Mpc(), set_points=FAR),
        dataclasses.replace(Mpc(input_limits=(0, 1)), set_points=FAR, input_limits=None),
        copy.deepcopy(Mpc(set_points=FAR)),
        pickle.loads(pickle.dumps(Mpc(set_points=FAR))),
    ],
)
def test_an_override_keeps_the_controller_and_its_hard_limits(mpc):
    design = api.open_design(ARX)
    assert isinstance(design.controller("a", mpc), api.ArxController)
    assert highest_move(design, mpc) == pytest.approx((3, 0.8))
    run = design.simulate(20, mpc=mpc)
    assert (run.to_dict()["controller"], run.signals["u_a"].max()) == ("arx", pytest.approx(3))
    # The saved weights stay too, so the laws are not tuned anew.
    assert design.stability(mpc) == design.stability()


def test_limits_are_lifted_only_on_request():
    design = api.open_design(ARX)
    opened = Mpc(controller="arx", set_points=FAR, input_limits=(None, None), rate_limits=np.inf)
    whole = dataclasses.replace(design.mpc, set_points=FAR, input_limits=None, rate_limits=None)
    assert highest_move(design, opened) == highest_move(design, copy.copy(whole))
    assert min(highest_move(design, opened)) > 10


@pytest.mark.parametrize("path", [ARX, DEEPC], ids=["arx", "deepc"])
@pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
@pytest.mark.parametrize(
    ("flags", "mpc"),
    [
        ("--set-point y_a=50", Mpc(set_points=FAR)),
        ("--input-limits b=0:0.1", Mpc(input_limits={"b": (0, 0.1)})),
        ("--output-weight 1 --set-point c=1", Mpc(output_weight=1, set_points={"c": 1})),
        ("--controller spc", Mpc(controller="spc")),
    ],
)
def test_python_and_the_command_run_the_same_loop(commtopo, tmp_path, path, flags, mpc):
    saved = tmp_path / "run.nc"
    _, printed, _ = commtopo("simulate", path, "--steps", 8, "--json", "-o", saved, *flags.split())
    run = api.open_design(path).simulate(8, mpc=mpc).to_dict()
    assert json.loads(printed) == run
    assert max(map(abs, run["signals"]["u_a"])) <= (3 if path == ARX else 1)


def test_an_agents_name_overrides_what_was_saved_for_its_signal():
    design = api.open_design(DEEPC)
    assert design.mpc.set_points == {"y_b": 0.5}
    for name, expected in (("b", 2), ("c", 0.5)):
        run = design.simulate(2, mpc=Mpc(set_points={name: 2}))
        assert run.to_dict()["set_points"]["y_b"] == expected


def test_an_empty_mpc_leaves_arx_alone_and_resets_the_others_within_their_hard_limits():
    assert api.open_design(ARX).simulate(2, mpc=Mpc()).to_dict()["controller"] == "arx"
    design = api.open_design(DEEPC)
    assert design.simulate(2, mpc=Mpc()).to_dict()["controller"] == "spc"
    agent = design.controller("c", Mpc())
    assert not agent.senders
    for _ in range(5):
        [move] = agent.step({}, shared=[0.0])
        agent.observe([-100.0])
    assert move == pytest.approx(1)


def test_another_controller_warns_that_it_has_no_rate_limits():
    with pytest.warns(api.DataWarning, match="`rate_limits` do not hold under spc"):
        api.open_design(ARX).controller("a", Mpc(controller="spc"))


def test_what_was_stated_is_no_option():
    names = [field.name for field in dataclasses.fields(Mpc)]
    assert list(vars(Mpc())) == list(inspect.signature(Mpc).parameters) == names
    assert Mpc(controller="spc") == Mpc()


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"controller": "arx"}, r"mpc=commtopo.Mpc\(controller='arx'\)"),
        ({"two_way": True}, r"rules=commtopo.Rules\(two_way=True\)"),
    ],
)
def test_an_option_of_a_group_points_to_that_group(keywords, advice):
    with pytest.raises(TypeError, match=advice):
        api.design("log.csv", **keywords)
