"""config/chain.yaml on three masses, from the log to the figure."""

import shutil

import pandas as pd
import pytest

from pipeline.scratch import checkout
from support import ROOT

pytestmark = pytest.mark.long


def test_arx_is_tabled_and_drawn_beside_sparse_gains_on_the_true_chain(tmp_path):
    study = checkout(tmp_path / "study")
    shutil.copy(ROOT / "config/chain.yaml", study / study.config)
    study.set("plant.masses", 3)
    study.set("predictor.horizon", 5)
    study.set("control.link_counts", [0, 4])
    assert "Warning" not in study.run("snakemake")
    table = pd.read_csv(study / "results/comparison.csv").query("selection != 'chosen'")
    ratios = table.pivot(index="links", columns="method", values="over_lqg")
    assert 1 < ratios.loc[4, "sparse_gains"] < ratios.loc[0, "sparse_gains"]
    assert 1 < ratios.loc[4, "arx"] < 1.05 < ratios.loc[4, "spc"]
    assert (study / "results/figures/sparse_gains.png").read_bytes().startswith(b"\x89PNG")
