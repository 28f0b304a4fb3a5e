"""What was written against a release, or stored by one, keeps working.

Each numbered folder was made by that release: `output.json` by running `program.py`, which also
saved the design and any frontier, and `study.tar.xz` by `init` and `dvc repro` on its log.
"""

import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import commtopo
from commtopo.core.netcdf import read_dataset
from pipeline.scratch import Scratch, matching, released_study
from support import has_gurobi_licence

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/program.py"))
WORDING = {"message", "reason"}
"""Sentences are for people, and may be improved."""

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def differences(then, now, place=""):
    """Yield where `now` lacks or changes something of `then`. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            if key not in now:
                yield f"{place}/{key} is gone"
            elif key not in WORDING:
                yield from differences(then[key], now[key], f"{place}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}/{position}")
    elif now != (pytest.approx(then, 1e-5, 1e-8, nan_ok=True) if type(then) is float else then):
        yield f"{place} was {then!r}, and is {now!r}"


@pytest.mark.parametrize(
    ("now", "count"),
    [
        ({"a": [1.0, "x"], "message": "new", "more": 0}, 0),
        ({"a": [1.001, "x"], "message": "old"}, 1),
        ({"a": [1.0]}, 2),
    ],
)
def test_only_additions_and_wording_pass_the_comparison(now, count):
    assert len(list(differences({"a": [1.0, "x"], "message": "old"}, now))) == count


@each_release
@pytest.mark.long
def test_a_program_gets_what_it_got_from_the_release(release, tmp_path):
    (folder := tmp_path / "program").mkdir()
    Scratch(folder).run(sys.executable, release / "program.py", "output.json")
    then, now = (json.loads((path / "output.json").read_text()) for path in (release, folder))
    if (simulated := then["pipeline"].get("simulated")) and not has_gurobi_licence():
        del simulated["results/solvers.nc"]["sums"]
        simulated["results/metrics.json"]["solvers_agreeing"] -= 1
    assert list(differences(then, now)) == []


@each_release
def test_a_saved_design_opens_whole(release, tmp_path):
    then = json.loads((release / "output.json").read_text())["python"]
    design = commtopo.open_design(release / "design.nc")
    now = design.to_dict() | {"mpc": design.mpc.to_dict()}
    assert list(differences(then["reopened"], json.loads(json.dumps(now)))) == []
    design.save(tmp_path / "again.nc")
    stored, again = read_dataset(release / "design.nc"), read_dataset(tmp_path / "again.nc")
    xr.testing.assert_equal(again[list(stored)], stored)
    assert not design.simulate(5).diverged


def test_a_saved_frontier_opens_whole():
    release = RELEASES[0]
    points = json.loads((release / "output.json").read_text())["python"]["points"]
    frontier = read_dataset(release / "frontier.nc")
    for key in ("link_count", "prediction_cost", "lower_bound", "status"):
        assert frontier[key].values.tolist() == [point[key] for point in points]
    assert frontier["link"].sum(["receiver", "sender"]).values.tolist() == [
        len(point["links"]) for point in points
    ]


def test_a_saved_arx_design_makes_the_same_moves():
    release = RELEASES[1]
    then = json.loads((release / "output.json").read_text())["python"]["loop"]["moves"]
    closed_loop = runpy.run_path(release / "program.py")["closed_loop"]
    now = closed_loop(commtopo.open_design(release / "design.nc"))["moves"]
    assert list(differences(then, now)) == []


@pytest.mark.long
def test_a_study_folder_under_arx_opens_and_runs_as_it_is(tmp_path):
    study = released_study(tmp_path / "study", release=2)
    names = set(study.files())
    stored = {name: read_dataset(study / name) for name in matching(names, "*.nc")}
    design, table = commtopo.open_design(study / "results/design.nc"), study / "results/table1.csv"
    costs = pd.read_csv(table)
    assert design.stability().verdict == "stable"
    study.run("dvc", "repro")
    assert names <= set(study.files())
    assert not (study / "set-aside").exists()
    pd.testing.assert_frame_equal(pd.read_csv(table), costs)
    for name, then in stored.items():
        assert set(then.variables) <= set(read_dataset(study / name).variables)
    again = commtopo.open_design(study / "results/design.nc")
    assert (again.links, again.mpc) == (design.links, design.mpc)
