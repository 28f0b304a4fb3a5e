import pytest
import yaml

from commtopo.core.errors import InputError
from commtopo.study.config.load import load_study, refuse_ambiguous_yaml
from commtopo.study.config.sweep import load_sweep
from support import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_the_shipped_configs_are_valid(path):
    config = yaml.safe_load(path.read_text())
    assert load_sweep(config).studies[""].seed == config["seed"]


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("record", {"sampels": 9}, "record.sampels: no such key; did you mean 'samples'"),
        ("record", {"samples": 78}, "record.samples is 78.*at least 79"),
        ("record", {"trials": True}, "record.trials: must be a number"),
        ("record", {"trials": 5}, "control.trials exceeds record.trials"),
        ("design", {"costs": [1, -2]}, r"design.costs.1: .*greater than or equal to 0 \(got -2\)"),
        ("design", {"costs": [1, 1.0]}, "design.costs: must not repeat"),
        ("plant", {"damping": [1]}, "inertia lists 4 agents, but damping 1"),
        ("plant", {"couplings": [{"between": [1, 5], "stiffness": 1}]}, r"couplings: \[1, 5\]"),
        ("control", {"controllers": ["pid"]}, "control.controllers: 'pid' is not spc, deepc, arx"),
        ("control", {"random_topologies": 0}, "control.random_topologies"),
        ("control", {"example_links": [13]}, "control.example_links"),
    ],
)
def test_a_fault_is_named(section, change, message):
    config = yaml.safe_load((ROOT / "config" / "paper.yaml").read_text())
    config[section].update(change)
    with pytest.raises(InputError, match=message):
        load_study(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  c: 2\n  b: 3\n", "'b' twice, on lines 2 and 4"),
        ("a: [{b: 1, 'b': 2}]\n", "'b' twice"),
        ("a: 1\nb: [010]\n", "line 2: YAML does not read 010"),
        ("1:30: x\n", "does not read 1:30"),
    ],
)
def test_yaml_that_would_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        refuse_ambiguous_yaml(tmp_path / "config.yaml")


def test_anchors_and_quoted_names_are_accepted(tmp_path):
    (tmp_path / "config.yaml").write_text("a: &x {b: 0, c: '010'}\nd: {<<: *x, b: 0.01}\n")
    refuse_ambiguous_yaml(tmp_path / "config.yaml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 0, "tuning": {}}, "only a simulated plant uses: seed, tuning"),
        ({"measured": {"files": ["a{1}.csv"]}}, "measured.files.0: .*rename the file"),
        ({"measured": {"files": []}}, "measured.files: .*at least 1"),
        ({"measured": {"files": ["a"], "shared": [False]}}, "measured.shared.0: .*in quotes"),
        ({"measured": {"files": ["a"], "evry": 2}}, "did you mean 'every'"),
        ({"design": {"costs": [1], "solver": "scip"}}, "needs predictor.bound"),
        ({"design": {"cost": 1, "links": 2}}, "`design.cost` or `design.links`, not both"),
        ({"design": {"select": "control"}}, "`design.select: control` needs `design.links`"),
        ({"design": {"cost": -1}}, r"design.cost: .*greater than or equal to 0 \(got -1\)$"),
        ({"rules": {"forbiden": []}}, "rules.forbiden: no such key; did you mean 'forbidden'"),
        ({"rules": {"max_incoming": {"a": "two"}}}, "rules.max_incoming.a: .*integer"),
        ({"rules": {"two_way": True}, "design": {"costs": [1], "jobs": 2}}, "jobs must be 1"),
        ({"control": {"controller": "pid"}}, "control.controller: .*'deepc' or 'arx'"),
        ({"control": {"input_limits": [0]}}, "control.input_limits.1: "),
    ],
)
def test_a_fault_in_a_measured_config_is_named(change, message):
    config = {
        "measured": {"files": ["log.csv"]},
        "predictor": {"past": 3, "horizon": 5},
        "design": {"costs": [1]},
    }
    assert load_study(config).options["raw"] is False
    with pytest.raises(InputError, match=message):
        load_study(config | change)


def test_a_measured_config_needs_only_its_files_and_takes_numbers_that_yaml_leaves_as_text():
    study = load_study(yaml.safe_load("measured: {files: [a]}\nrules:\ndesign: {cost: 1e-3}"))
    assert (study.options["cost"], study.predictor.past, study.design.costs) == (0.001, 3, [])
    assert study.named_file("cost") == []
