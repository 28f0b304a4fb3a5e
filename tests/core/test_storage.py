import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from commtopo import open_design
from commtopo.core.agents import Agent, Layout
from commtopo.core.atomic import atomic_path
from commtopo.core.errors import InputError
from commtopo.core.netcdf import FORMAT_VERSION, parameters_of, read_dataset, write_dataset
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.solution import Solution
from commtopo.topology.solve import design_at_cost
from support import ROOT


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")

    def fail_halfway():
        with atomic_path(path) as scratch:
            scratch.write_text("ne")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_design_reopens_whole(record, tmp_path):
    design = design_at_cost(compress(cut_windows(record, 3, 5, raw=False)), 0.5)
    write_dataset(design.to_dataset(), tmp_path / "design.nc", {"bound": None, "raw": False})
    stored = read_dataset(tmp_path / "design.nc")
    reopened = Solution.from_dataset(stored)
    assert parameters_of(stored) == {"bound": None, "raw": False}
    assert json.loads(stored.attrs["libraries"])["numpy"] == np.__version__
    xr.testing.assert_identical(reopened.to_dataset(), design.to_dataset())
    window = record.experiments[0][:8]
    np.testing.assert_allclose(reopened.predictor.predict(window), design.predictor.predict(window))


def test_a_layout_survives_the_file_whatever_its_names(tmp_path):
    agents = (Agent("é/1", ("a b",), ()), Agent("idle"), Agent("2", (), ("=x", "°C")))
    layout = Layout(agents, shared=("sun",))
    write_dataset(xr.Dataset(coords=layout.coordinates()), tmp_path / "layout.nc", {})
    assert Layout.from_dataset(read_dataset(tmp_path / "layout.nc")) == layout


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({"format_version": FORMAT_VERSION + 1}, "newer commtopo"), ({}, "not saved by commtopo")],
)
def test_a_foreign_file_is_named_as_such(tmp_path, attributes, message):
    xr.Dataset(attrs=attributes).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(InputError, match=message):
        read_dataset(tmp_path / "other.nc")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_files_of_every_format_version_still_open(version):
    """`commtopo design` and `frontier` wrote these once, with the parameters that they name."""
    folder = ROOT / "tests" / "core" / "formats" / str(version)
    stored, frontier = (read_dataset(folder / name) for name in ("design.nc", "frontier.nc"))
    assert stored.attrs["format_version"] == frontier.attrs["format_version"] == version
    assert parameters_of(stored)["horizon"] == 2

    design = Solution.from_dataset(stored)
    table = pd.read_csv(ROOT / "tests" / "cases" / "paper.csv")[["u_1", "u_2", "y_1", "y_2"]]
    windows = sliding_window_view(table.to_numpy(), 3, axis=0).swapaxes(1, 2)
    miss = (design.predictor.predict(windows) - windows[:, 1:, 2:]) / table.std(ddof=0)[2:].values
    assert np.sum(miss**2) == pytest.approx(design.prediction_cost)
    point = frontier.sel(link_count=len(design.links))
    assert point["prediction_cost"].item() == pytest.approx(design.prediction_cost)
    np.testing.assert_array_equal(point["link"], design.adjacency)

    whole = open_design(folder / "design.nc")
    assert (whole.links, whole.settings.past) == (design.links, 1)
    assert (whole._policy.rules.required, whole.mpc.controller) == ((("1", "2"),), "spc")
    np.testing.assert_allclose(whole.record.experiments[0], table)


def test_a_truncated_file_is_named_as_damaged(tmp_path):
    whole = (ROOT / "tests" / "core" / "formats" / "1" / "design.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[:-100])
    with pytest.raises(InputError, match="damaged"):
        read_dataset(tmp_path / "cut.nc")
