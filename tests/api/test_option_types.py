"""A value of the wrong type is refused by name, and a number of any type is taken."""

import math
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import commtopo as api
from commtopo.api import options
from commtopo.api.excite import ExciteOptions
from commtopo.core.options import FORMS, Kind, checked, declared
from support import CASES

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
LOG = pd.read_csv(CASES / "paper.csv")
NOT_NUMBERS = [True, np.True_, "2", math.nan, -math.inf, 2j, [1, 2, 3], object()]
WRONG = {
    **dict.fromkeys([Kind.FLAG, Kind.SWITCH], ("no", 2.5, math.nan, [True])),
    **dict.fromkeys([Kind.COUNT, Kind.COUNT_OR_AUTO], (*NOT_NUMBERS, 2.5, 0, math.inf)),
    Kind.WHOLE: (*NOT_NUMBERS, 2.5, -1),
    Kind.POSITIVE: (*NOT_NUMBERS, 0, math.inf, 10**400),
    Kind.NON_NEGATIVE: (*NOT_NUMBERS, -1, 10**400),
    Kind.TEXT: (True, 2.5, ["a"]),
    Kind.INTERVAL: (True, 0, math.nan, math.inf, ["1s"], timedelta(0), pd.NaT),
    Kind.CELLS: (True, [None], [[1]], {"a": 1}),
    **dict.fromkeys([Kind.COLUMN, Kind.COLUMNS], (True, 2.5, [None], [["u_1"]])),
    Kind.AGENTS: (4, [1, 2], [api.Agent("a", 1.5)], {"a": {"inputs": 1.5}}),
    Kind.COST: (True, "2", math.nan, -1, 2j, 1e25, 10**400, np.eye(4) * 1j, np.eye(4) < 1),
    Kind.LINKS: (2, "1:2", ["12"], [1, 2], [("1", "2", "3")]),
    Kind.CAP: (*NOT_NUMBERS, 2.5, math.inf, {"1": "2"}),
    Kind.WEIGHTS: (*NOT_NUMBERS, {"1": True}),
    Kind.VALUES: ({"1": math.nan}, {"1": "2"}, {"1": True}, {"1": math.inf}),
    Kind.RANGES: (2, "12", (0, math.nan), (False, True), (1, 2, 3), {"1": 2}),
    Kind.NAMES: (2.5, [None], [["y_1"]]),
    Kind.COLUMN_OF: ("y_1", {"y_1": ["a"]}, {"y_1": None}),
    Kind.COLUMNS_OF: (["u_1"], {"1": None}, {"1": 2.5}),
    Kind.MODES: ("a=1", {"a": None}, {"a": []}, {"a": math.nan}),
    Kind.STRETCHES: (5, (1, 2), [(1, 2, 3)], [(1, math.nan)], [(True, 2)], [(pd.NaT, 2)], "1-2"),
    Kind.GAINS: ([1], {"y_1:u_1": 2}, {("y_1",): (0, 1)}, {("y_1", "u_1"): (0, math.nan)}),
}
CALLS = {
    **dict.fromkeys(options.DESIGN, lambda **given: api.design(LOG, **given)),
    options.FrontierOptions: lambda **given: api.frontier(LOG, **given),
    ExciteOptions: lambda **given: api.excite(LOG, **given),
    api.Rules: api.Rules,
    api.Mpc: api.Mpc,
}


@pytest.mark.parametrize(
    ("group", "option"),
    [pytest.param(group, one, id=one.name) for group in CALLS for one in declared(group)],
)
def test_every_option_refuses_what_is_not_of_its_kind(group, option):
    for value in WRONG.get(option.kind, (1, True, "other", [option.default], np.arange(2))):
        with pytest.raises(api.InputError, match=rf"`{option.name}`|The {option.name}"):
            CALLS[group](**{option.name: value})


def test_every_kind_has_a_form():
    assert set(FORMS) == set(WRONG) == set(Kind)


@pytest.mark.parametrize(
    "number", [np.int8, np.float32, float, np.array, Fraction, Decimal], ids=lambda t: t.__name__
)
def test_any_type_of_number_gives_the_same_design_and_saves(number, tmp_path):
    def saved(number):
        rules = api.Rules(max_incoming={1: number(1)}, two_way=number(0))
        mpc = api.Mpc(output_weight=number(2), input_limits=(number(-3), None))
        given = {"past": number(2), "cost": number(1), "raw": number(1), "steps": number(50)}
        api.design(LOG, rules=rules, mpc=mpc, **given).save(tmp_path / "design.nc")
        design = api.open_design(tmp_path / "design.nc")
        return design.to_dict(), design.settings, design.mpc.to_dict()

    assert saved(number) == saved(int)


def test_infinity_still_stands_for_no_limit():
    assert api.design(LOG, cost=math.inf, time_limit=math.inf).links == []
    assert len(api.frontier(LOG, max_links=math.inf).points) == 13
    assert api.Mpc(controller="arx", rate_limits={"*": math.inf, "1": None}).rate_limits


def test_a_huge_cost_is_refused_in_a_table_too_but_not_where_raw_errors_are_as_large():
    table = pd.DataFrame(np.full((4, 4), 1e25), index=[*"1234"], columns=[*"1234"])
    for cost in (table, table.values):
        with pytest.raises(api.InputError, match="inf to forbid"):
            api.design(LOG, cost=cost)
    links = api.design(LOG, raw=True, cost=10).links
    assert api.design(1e12 * LOG, raw=True, cost=1e25).links == links != []


def test_the_largest_cost_that_is_taken_suits_a_mixed_integer_solver():
    assert api.design(LOG, cost=9e19, solver="scip", bound=5, past=1, horizon=1).links == []


def test_groups_and_runs_are_checked_too():
    design = api.design(LOG, cost=1)
    for name, call in {
        "rules": lambda: api.frontier(LOG, rules={"two_way": True}),
        "mpc": lambda: design.stability("deepc"),
        "steps": lambda: design.simulate(2.5),
        "seed": lambda: design.simulate(seed="1"),
        "past": lambda: api.inspect(LOG, past=2.5),
    }.items():
        with pytest.raises(api.InputError, match=f"`{name}` takes"):
            call()


def test_an_interval_of_numpys_keeps_its_length():
    assert checked("resample", Kind.INTERVAL, np.timedelta64(10**9, "ns")) == timedelta(seconds=1)
