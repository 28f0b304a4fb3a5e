import numpy as np
import pytest
import xarray as xr

from commtopo.study.summary.design_figures import bounds


def test_each_panel_of_the_bounds_shows_only_its_own_error():
    values = {"lower": 1, "realised": 20, "upper": 300, "lemma_realised": 4, "lemma_upper": 500}
    dataset = xr.Dataset(
        {name: ("trial", [float(value)]) for name, value in values.items()},
        coords={"cost": 1.0, "agent": ["1"]},
    )
    for ax, expected in zip(bounds([dataset]).axes, ([1, 20, 300], [4, 500]), strict=True):
        drawn = np.concatenate([line.get_ydata() for line in ax.lines]).astype(float)
        assert np.unique(drawn[np.isfinite(drawn)]) == pytest.approx(expected)
