import json
import time

import numpy as np
import pandas as pd
import pytest

import commtopo
from commtopo.core import progress

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
LOG = commtopo.example()


@pytest.fixture(scope="module")
def design():
    return commtopo.design(LOG, shared="outdoor")


def test_every_public_name_exists():
    assert all(getattr(commtopo, name).__doc__ for name in commtopo.__all__)


def test_the_example_has_its_walls_and_its_garage_alone(design):
    graph = design.to_networkx()
    assert set(graph.edges) == set(design.links)
    assert {("lab", "office"), ("office", "hall"), ("hall", "store")} <= set(graph.edges)
    assert graph.degree["garage"] == 0
    assert graph.nodes["lab"]["outputs"] == ("y_lab",)


def test_an_edge_runs_from_sender_to_receiver():
    force, noise = np.random.default_rng(0).normal(size=(2, 200))
    design = commtopo.design({"u_pump": force, "y_tank": np.roll(force, 1) + 0.1 * noise}, links=1)
    assert list(design.to_networkx().edges) == [("pump", "tank")]


def test_a_prediction_is_in_the_users_units(design):
    past, planned = LOG[:100], LOG[100:105]
    predicted = design.predict(past, planned)
    np.testing.assert_allclose(predicted, planned[predicted.columns], atol=0.1)
    layout = design.record.layout
    bare = past[list(layout.signals)].to_numpy(), planned[list(layout.inputs)].to_numpy()
    pd.testing.assert_frame_equal(design.predict(*bare), predicted)


@pytest.mark.parametrize(
    ("past", "planned", "message"),
    [
        (LOG[:2], LOG, "has 2 samples, but needs 3"),
        (LOG, None, "planned"),
        (LOG, LOG.drop(columns="outdoor"), "no column 'outdoor'"),
        (LOG.assign(y_lab=np.nan), LOG, "lacks a value of 'y_lab'"),
        (np.zeros((3, 2)), LOG, r"shape \(3, 2\)"),
    ],
)
def test_a_prediction_names_what_it_lacks(design, past, planned, message):
    with pytest.raises(commtopo.InputError, match=message):
        design.predict(past, planned)


@pytest.mark.parametrize(
    "options", [{}, {"links": np.int64(3), "past": np.int64(2), "raw": True, "bound": 5.0}]
)
def test_a_saved_design_reopens_whole_without_its_file(tmp_path, options):
    LOG[600:1000].to_csv(source := tmp_path / "log.csv", index=False)
    design = commtopo.design(source, shared="outdoor", **options)
    design.save(tmp_path / "design.nc")
    with pytest.raises(commtopo.InputError, match="overwrite"):
        design.save(source)
    source.unlink()
    reopened = commtopo.open_design(tmp_path / "design.nc")
    assert (reopened.to_dict(), reopened.settings) == (design.to_dict(), design.settings)
    for again, experiment in zip(
        reopened.record.experiments, design.record.experiments, strict=True
    ):
        np.testing.assert_array_equal(again, experiment)
    pd.testing.assert_frame_equal(reopened.predict(LOG, LOG), design.predict(LOG, LOG))
    assert reopened.explain() == design.explain()


def test_a_frontier_is_not_a_design(tmp_path):
    commtopo.frontier(LOG, max_links=2).save(tmp_path / "frontier.nc")
    with pytest.raises(commtopo.InputError, match="not a design"):
        commtopo.open_design(tmp_path / "frontier.nc")


def test_the_users_data_is_left_as_it_was():
    values = LOG.drop(columns="time").to_numpy(copy=True)
    before = values.copy()
    design = commtopo.design(values, agents=["a:1:7", "b:2:8"], cost=1)
    np.testing.assert_array_equal(values, before)
    values[:] = 0
    assert design.record.experiments[0].any()


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="no option 'horizn'"):
        commtopo.design(LOG, horizn=3)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(commtopo.DataWarning, match="1 gap") as heard:
        commtopo.design(LOG, cost=1, shared="outdoor")
    assert heard[0].filename == __file__


@pytest.mark.parametrize(
    "frame",
    [LOG[["u_lab", "y_lab"]], LOG[["y_lab", "y_hall"]], LOG[["u_lab", "u_hall"]].assign(y_lab=2.0)],
    ids=["one agent", "no inputs", "constant output"],
)
def test_a_degenerate_plant_ends_in_no_nan(frame, tmp_path):
    design = commtopo.design(frame[:300])
    json.dumps(design.to_dict() | design.explain().to_dict(), allow_nan=False)
    design.report(tmp_path / "report.html")
    assert "NaN" not in (tmp_path / "report.html").read_text(encoding="utf-8").split("base64")[0]


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("shown", [True, False])
def test_long_work_shows_progress_unless_told_not_to(monkeypatch, capsys, shown, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    meter, label, text = progress.Progress(shown=shown), "Reading [bold]log[/].csv", ""
    with meter.step("Quick"):
        pass
    assert capsys.readouterr() == ("", "")

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.02)
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.02)
    with meter.step(label):
        meter(1, 4)
        for _ in range(500 if shown else 10):
            if "1 of 4" in (text := text + capsys.readouterr().err):
                break
            time.sleep(0.01)
        print("result")
    assert capsys.readouterr().out == "result\n"
    assert f"{label} (1 of 4, " in text if shown else not text
    assert ("\x1b[" in text) == (shown and terminal)
