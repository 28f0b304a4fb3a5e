"""A saved model against new logs of the same plant, and of plants that have changed."""

import json

import numpy as np
import pytest

import commtopo as api
import field_trial as trial
from arx_support import arx, chain, designed
from commtopo.plants.process import models as plants
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


def changed(output, input, lag):
    """The chain with one path replaced."""
    rows = [
        [plants.Lag(1.0, 1, 5), None, None],
        [plants.Lag(-0.9, 4, 5), plants.Lag(1.2, 1, 6), None],
        [None, None, plants.Lag(0.8, 1, 4)],
    ]
    rows[output - 1][input - 1] = lag
    return plants.ProcessPlant(*plants.realise(rows, 1), 1, [0.4] * 3, [5, 6, 4], [1, 1, 1], 50)


def named(paths):
    return {(path.output, path.input) for path in paths}


def test_new_logs_of_the_same_plant_pass_even_under_other_loops():
    same = changed(1, 1, plants.Lag(1.0, 1, 5))
    for seed, (plant, samples) in enumerate([(chain(), 2000), (same, 2000), (chain(), 200)] * 2):
        found = designed(chain).check(trial.log(plant, samples, seed + 1))
        assert found.still_fits
        assert len(found.unchanged) == 4 or samples == 200


@pytest.mark.parametrize(
    ("path", "lag", "words"),
    [
        ((2, 2), plants.Lag(0.6, 1, 6), "times as strong"),
        ((2, 1), plants.Lag(-0.45, 4, 5), "times as strong"),
        ((2, 1), plants.Lag(0.9, 4, 5), "changed its sign"),
        ((1, 1), plants.Lag(1.0, 6, 5), "times as strong"),
        ((3, 1), plants.Lag(0.6, 2, 5), "appeared"),
        ((2, 1), None, "gone"),
    ],
)
def test_the_path_that_changed_is_named_and_no_other(path, lag, words):
    found = designed(chain).check(trial.log(changed(*path, lag), 2000, 1))
    assert not found.still_fits
    assert named(found.drifted) == {(f"y_{path[0]}", f"u_{path[1]}")}
    assert words in found.reason


def test_a_log_that_cannot_tell_says_so():
    found = designed(chain).check(trial.log(chain(), 1500, 1, hold=1e9))
    assert (found.drifted, found.unchanged, len(found.unchecked)) == ((), (), 4)
    assert "tests none of its paths" in found.reason
    log = trial.log(chain(), 1500, 1)
    in_manual = log.assign(u_3=0.0, y_3=0.02 * np.random.default_rng(0).normal(size=1500))
    found = designed(chain).check(in_manual)
    assert (found.still_fits, named(found.unchecked)) == (True, {("y_3", "u_3")})


def test_errors_that_have_grown_fail_it_without_blaming_a_path():
    log = trial.log(chain(), 2000, 1)
    found = designed(chain).check(
        log + [0, 0, 0, 0, 0, 0.1] * np.random.default_rng(0).normal(size=log.shape)
    )
    assert (found.still_fits, found.drifted) == (False, ())
    assert "errors on 'y_3'" in found.reason


def test_the_command_reads_several_files_and_names_what_is_wrong(commtopo, tmp_path):
    designed(chain).save(saved := tmp_path / "design.nc")
    logs = [trial.log(changed(2, 2, plants.Lag(0.6, 1, 6)), 800, seed) for seed in (1, 2)]
    files = [tmp_path / f"{seed}.csv" for seed in (1, 2)]
    for log, file in zip(logs, files, strict=True):
        log.iloc[:, ::-1].to_csv(file, index=False)
    status, printed, _ = commtopo("check", saved, *files, "--json", "--exclude", "1/50")
    content = json.loads(printed)
    assert (status, content["still_fits"], content["drifted"][0]["input"]) == (0, False, "u_2")
    assert "no longer fits" in commtopo("check", saved, *files)[1]
    for log, fault in ((logs[0].drop(columns="y_2"), "y_2"), (logs[0][100:108], "Too few")):
        log.to_csv(files[0], index=False)
        status, _, message = commtopo("check", saved, files[0])
        assert (status, fault in message) == (2, True)


def test_a_log_without_the_designs_mode_column_is_read_whole():
    log = trial.log(chain(), 800, 1)
    design = api.design(log.assign(mode="auto"), mpc=arx(), links=0, only={"mode": "auto"})
    found = design.check(log)
    assert (found.still_fits, found.warnings[0].code) == (True, "assumed")


def test_a_design_from_release_2_has_a_model_that_fits_its_own_log():
    design = api.open_design(ROOT / "tests/release/2/design.nc")
    [samples], names = design.record.experiments, design.record.layout.signals
    assert design.check(dict(zip(names, samples.T, strict=True))).still_fits
    assert len(design.model.table) == len(design.record.layout.outputs) ** 2
