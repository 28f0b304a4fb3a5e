"""An exported agent is the design's own, in a file that needs only NumPy and DAQP."""

import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import commtopo as api
import field_trial as trial
from arx_support import arx, chain, designed, logged
from commtopo.api.exporting import _file_stems
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
LIMITS = arx(input_limits=(-1, 1), rate_limits=0.2, output_limits={"2": (-0.5, 0.5)})


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return designed(chain).export(tmp_path_factory.mktemp("agents"), LIMITS)


def test_it_makes_the_designs_moves_exactly_under_limits_and_lost_messages(paths):
    def moves(make):
        design, plant = designed(chain), chain()
        agents = trial.Agents(
            SimpleNamespace(agents="123", links=design.links, controller=make), 0.1, ("1", "2"), 150
        )
        rng = np.random.default_rng(0)
        wanted = trial.random_set_points(plant, 250, 20, rng)
        return trial.run(plant, agents, wanted, trial.drift(plant, 250, rng), rng)[0]

    exported = moves(lambda name: api.runtime.load(paths[int(name) - 1]))
    np.testing.assert_array_equal(exported, moves(lambda n: designed(chain).controller(n, LIMITS)))
    assert np.abs(exported).max() == 1


def test_it_loads_no_other_library(paths):
    program = (
        "import sys; before = set(sys.modules); import commtopo\n"
        "agent = commtopo.runtime.load(sys.argv[1]); agent.observe([0.0]); agent.step({})\n"
        "names = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "print(*sorted(n for n in names - sys.stdlib_module_names if 'cython' not in n))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program, paths[1]], text=True)
    assert loaded.split() == ["commtopo", "daqp", "lazy_loader", "numpy"]


def test_the_file_has_none_of_the_log(paths):
    log = logged(chain)[1].to_numpy()
    with np.load(paths[1]) as archive:
        stored = np.concatenate([archive[name].ravel() for name in archive if "array" in name])
    assert not np.isin(log[trial.MANUAL + 100 :], stored).any()


def test_a_damaged_or_edited_file_is_refused(paths, tmp_path):
    content, other = paths[0].read_bytes(), tmp_path / "other.npz"
    with np.load(paths[0]) as archive:
        np.savez(other, **{**archive, "array_1": archive["array_1"] + 1})
    middle = len(content) // 2
    for spoilt in (
        other.read_bytes(),
        content[:middle],
        content[:middle] + b"x" + content[middle + 1 :],
        b"",
    ):
        other.write_bytes(spoilt)
        with pytest.raises(api.InputError, match="damaged"):
            api.runtime.load(other)


def test_the_command_needs_force_for_a_design_in_doubt_and_keeps_what_is_there(commtopo, tmp_path):
    design, saved, folder = designed(chain), tmp_path / "design.nc", tmp_path / "agents"
    doubted = replace(design._controllers.stability, doubt="Too short.")
    replace(design, _controllers=replace(design._controllers, stability=doubted)).save(saved)
    status, _, message = commtopo("export", saved, folder)
    assert (status, "--force" in message, folder.exists()) == (2, True, False)
    assert "Do not run these agents" in commtopo("export", saved, folder, "--force")[2]
    (folder / "1.yaml").write_text("mine")
    assert commtopo("export", saved, folder, "--force", "--input-limits", "-2:2")[0] == 0
    assert (folder / "1.yaml").read_text() == "mine"
    np.savez(folder / "2.npz", log=[1.0])
    assert "not an agent" in commtopo("export", saved, folder, "--force")[2]


def test_a_design_from_release_2_is_exported(tmp_path):
    design = api.open_design(ROOT / "tests/release/2/design.nc")
    agents = map(api.runtime.load, design.export(tmp_path, force=True))
    assert tuple(agent.name for agent in agents) == design.agents


def test_any_name_stays_within_the_folder_and_apart_from_the_others():
    names = ("Kühler 1", "../up", "a/b", "a%2Fb", "tank", "Tank", "NUL")
    stems = ["Kühler 1", "%2E.%2Fup", "a%2Fb", "a%252Fb", "tank", "Tank%-6", "%4EUL"]
    assert _file_stems(names) == stems
