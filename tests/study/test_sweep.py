import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from commtopo.core.errors import InputError
from commtopo.study.config.sweep import load_sweep
from commtopo.study.summary.sweep import merge_points
from commtopo.study.summary.sweep_figure import sweep as draw
from support import ROOT


def swept(grid, **changes):
    config = yaml.safe_load((ROOT / "config/quick.yaml").read_text())
    return load_sweep({**config, **changes, "sweep": grid})


def test_each_point_has_its_own_values_and_keeps_its_folder_as_the_grid_grows():
    small = swept({"excitation.snr": [100, "1e3"], "plant.couplings[1].stiffness": [0.1, 1.2]})
    points = [small.studies[folder] for folder in small.folders]
    values = [(s.excitation.snr, s.plant.couplings[1].stiffness) for s in points]
    assert values == [(100, 0.1), (100, 1.2), (1000, 0.1), (1000, 1.2)]
    assert {s.plant.couplings[0].stiffness for s in points} == {1.25}
    assert small.folders[-1] == ""
    large = swept({"plant.couplings[1].stiffness": [0.1, 0.5], "excitation.snr": [5.5, 100.0]})
    assert large.folders[1] == small.folders[0]
    assert len({*large.folders, *small.folders}) == 7


def test_a_key_may_be_new_or_a_whole_section_or_name_an_agent():
    grid = {"design.jobs": [2], "tuning": [None], "control.output_weight.2": [3]}
    sweep = swept(
        grid, control={"controllers": ["spc"], "trials": 1, "steps": 5, "output_weight": {2: 1}}
    )
    point = sweep.studies[sweep.folders[0]]
    assert (point.design.jobs, point.tuning, point.control.output_weight) == (2, None, {"2": 3})


def test_a_key_holds_within_a_swept_section_whichever_is_listed_first():
    sweep = swept({"plant.seed": [4, 5], "plant": [{"kind": "network", "agents": 3}]})
    assert [sweep.studies[folder].plant.seed for folder in sweep.folders] == [4, 5]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"excitation.snrr": [1]}, "excitation.snrr: no such key; did you mean 'snr'"),
        ({"excitation.snr": [10, -1]}, "at excitation.snr = -1:\n  excitation.snr: .*greater"),
        ({"seed": [0], "record.samples": [200, 20]}, "seed = 0, record.samples = 20:\n.*at least"),
        ({"plant.couplings.2.stiffness": [1]}, "no '2' where it has entries 0 to 1"),
        ({"seed.first": [1]}, "no 'first' where it has one value"),
        ({"excitation": {"snr": [1]}}, "must be a list of values, under its dotted name"),
        ({"seed": []}, "at least one value"),
        ({"plant.kind": ["tanks"], "plant": [{"kind": "wood_berry"}]}, "values of plant set it"),
        ({"tuning": [None], "tuning.trials": [1]}, "values of tuning set it"),
        ({"plant.inertia[0]": [1], "plant.inertia.0": [2]}, "set it too"),
        ({"excitation.snr": [100, "1e2"]}, "must not repeat"),
        ({"sweep.seed": [[1]]}, "cannot sweep itself"),
        (["seed"], "must give each key a list"),
    ],
)
def test_a_bad_key_or_value_is_named(grid, message):
    with pytest.raises(InputError, match=message):
        swept(grid)


def test_points_of_other_shapes_merge_with_gaps_and_texts_stay_text(tmp_path):
    outcomes, tables = [], []
    for at, costs in enumerate(([1.0], [2.0, 1.0])):
        links = xr.DataArray([10 * at + cost for cost in costs], {"cost": costs})
        outcomes.append(xr.Dataset({"links": links}))
        rows = {"link_cost": costs, "links": links, "prediction_cost": 1.0, "warnings": ""}
        tables.append(tmp_path / f"{at}.csv")
        pd.DataFrame({"method": "predictor", "selection": "cost", **rows}).to_csv(
            tables[-1], index=False
        )
    merged = merge_points(outcomes, tables, {"name": ["=a", "$b^$"]}, ["", "results/sweep/1/"])
    np.testing.assert_array_equal(merged["sweep"]["links"], [[1, np.nan], [11, 12]])
    assert json.loads(merged["sweep"].attrs["swept"]) == ["name"]
    assert merged["table"]["name"].tolist() == ["'=a", "$b^$", "$b^$"]
    merged["table"].to_csv(tmp_path / "sweep.csv", index=False)
    figure = draw(merged["sweep"], tmp_path / "sweep.csv")
    figure.save(tmp_path / "sweep.png")
    assert [ax.lines[0].get_ydata().tolist() for ax in figure.axes[::2]] == [[1, 11], [12]]


def test_a_key_with_many_values_is_drawn(tmp_path):
    seeds = list(range(50))
    rows = {"seed": seeds, "method": "predictor", "link_cost": 1, "links": 2, "prediction_cost": 3}
    pd.DataFrame(rows).to_csv(tmp_path / "sweep.csv", index=False)
    merged = xr.Dataset(coords={"seed": seeds}, attrs={"swept": '["seed"]'})
    assert draw(merged, tmp_path / "sweep.csv").axes[0].lines[0].get_xdata().tolist() == seeds
