"""A stored file opens as it was saved or not at all, from any thread and any folder."""

import shutil
import subprocess
import sys
import warnings
from types import SimpleNamespace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import commtopo as api
from commtopo.core import netcdf_library
from commtopo.core.netcdf import read_dataset, write_dataset
from support import CASES, ROOT

UNCHECKED = ROOT / "tests/release/2/design.nc"


@pytest.fixture
def saved(tmp_path):
    api.open_design(UNCHECKED).save(path := tmp_path / "design.nc")
    return path


def test_one_flipped_bit_in_a_law_is_found(commtopo, saved):
    content = bytearray(saved.read_bytes())
    content[content.index(xr.load_dataset(saved)["arx_gain"].values.tobytes()) + 7] ^= 0x40
    saved.write_bytes(content)
    status, _, message = commtopo("simulate", saved)
    assert status == 2
    assert "is damaged: 'arx_gain' is not as it was saved" in message


def test_a_change_to_any_part_is_found(saved, tmp_path):
    whole, path = xr.load_dataset(saved), tmp_path / "changed.nc"

    def changed(name):
        values = whole[name].values.copy()
        first = values.flat[0]
        values.flat[0] = "?" if isinstance(first, str) else not first
        return whole.assign({name: (whole[name].dims, values)})

    faults = {name: changed(name) for name in whole.variables}
    faults["mpc"] = whole.assign_attrs(mpc=whole.attrs["mpc"].replace("-3", "-7"))
    faults["objective"] = whole.drop_vars("objective")
    faults["checksums"] = whole.assign_attrs(checksums="{")
    for name, dataset in faults.items():
        dataset.to_netcdf(path)
        with pytest.raises(api.InputError, match=f"damaged: (its )?'?{name}"):
            api.open_design(path)


def test_a_design_that_was_repacked_or_added_to_still_opens(saved, tmp_path):
    xr.Dataset({"mine": 1.0}, attrs={"history": "Reviewed."}).to_netcdf(saved, mode="a")
    xr.load_dataset(saved).drop_encoding().to_netcdf(tmp_path / "repacked.nc")
    assert api.open_design(tmp_path / "repacked.nc").to_dict() == api.open_design(saved).to_dict()


@given(
    arrays.arrays(
        st.sampled_from(["f8", "f4", "i8", "i1", "?"]),
        arrays.array_shapes(min_dims=0, max_dims=2, min_side=0),
    ),
    st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=4), max_size=3),
)
def test_sound_values_are_never_called_damaged(tmp_path_factory, numbers, names):
    path = tmp_path_factory.mktemp("sound") / "values.nc"
    variables = {"numbers": (["a", "b"][: numbers.ndim], numbers.T), "names": ("n", names)}
    write_dataset(xr.Dataset(variables, attrs={"title": "".join(names)}), path, {})
    np.testing.assert_array_equal(read_dataset(path)["numbers"], numbers.T)


def test_without_checksums_a_missing_part_is_named_or_is_not_needed(tmp_path):
    whole, path = xr.load_dataset(UNCHECKED), tmp_path / "design.nc"
    assert "checksums" not in whole.attrs
    expected, refused = api.open_design(UNCHECKED).simulate(3).to_dict(), {}
    lacking = {name: whole.drop_vars(name) for name in whole.variables}
    for name in ("arx", "mpc", "parameters", "selection", "warnings"):
        lacking[name] = whole.copy()
        del lacking[name].attrs[name]
    for name, dataset in lacking.items():
        dataset.to_netcdf(path)
        try:
            assert api.open_design(path).simulate(3).to_dict() == expected, name
        except api.InputError as error:
            refused[name] = str(error)
    assert {"arx_gain", "link", "record", "coefficient", "arx", "mpc"} <= set(refused)
    assert all(f"{name!r} is missing" in message for name, message in refused.items()), refused


@pytest.mark.parametrize("name", ["arx_gain", "arx_term", "arx_scale", "coefficient"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_without_checksums_a_value_that_is_not_finite_is_named(tmp_path, name, value):
    dataset = xr.load_dataset(UNCHECKED)
    dataset[name].values.flat[1] = value
    dataset.to_netcdf(tmp_path / "design.nc")
    with pytest.raises(api.InputError, match=f"{name!r} holds a value that is not finite"):
        api.open_design(tmp_path / "design.nc")


def test_without_checksums_a_law_that_is_cut_short_is_refused(tmp_path):
    xr.load_dataset(UNCHECKED).isel(arx_row=slice(-1)).to_netcdf(tmp_path / "design.nc")
    with pytest.raises(api.InputError, match="do not fit together"):
        api.open_design(tmp_path / "design.nc")


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import commtopo

def work(number):
    design = commtopo.open_design(sys.argv[1])
    design.save("same.nc" if sys.platform != "win32" else f"{number}.nc")
    return commtopo.inspect("log.nc").to_dict()["samples"], len(design.links)

print(set(ThreadPoolExecutor(4).map(work, range(16))))
"""


def test_four_threads_read_and_write_at_once(tmp_path):
    pd.read_csv(CASES / "paper.csv").to_xarray().to_netcdf(tmp_path / "log.nc")
    command = [sys.executable, "-c", THREADS, UNCHECKED]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stdout.strip()) == (0, "{(200, 2)}"), run.stderr


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("copied", [0, 10**8])
def test_a_folder_that_netcdf_cannot_name_is_read_and_written(tmp_path, monkeypatch, form, copied):
    monkeypatch.setattr(netcdf_library, "MOST_COPIED_BYTES", copied)
    pd.read_csv(CASES / "paper.csv").to_xarray().to_netcdf(tmp_path / "log.nc", format=form)
    (folder := tmp_path / "Müller 数据").mkdir()
    log = shutil.move(tmp_path / "log.nc", folder / "März.nc")

    def as_on_windows(name, *arguments, **keywords):
        if not str(name).isascii():
            raise PermissionError(13, "Permission denied")
        return netCDF4.Dataset(name, *arguments, **keywords)

    monkeypatch.setattr(netcdf_library, "netCDF4", SimpleNamespace(Dataset=as_on_windows))
    with warnings.catch_warnings(action="ignore", category=api.DataWarning):
        design, expected = (api.design(data, links=2) for data in (log, CASES / "paper.csv"))
    assert design.prediction_cost == pytest.approx(expected.prediction_cost)
    for _ in range(2):
        design.save(folder / "Entwurf ü.nc")
        assert api.open_design(folder / "Entwurf ü.nc").to_dict() == design.to_dict()
    assert sorted(path.name for path in folder.iterdir()) == ["Entwurf ü.nc", "März.nc"]
