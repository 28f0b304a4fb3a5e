"""A program written against release 2. Never edit it: every later release must run it as it is.

Usage, in an empty folder: program.py OUTPUT.json

It uses each name, keyword, flag and config key that the release added, and writes down what it is
given back. A new arx design may be tuned better, so only its outline is kept. The design.nc beside
this file must make the same moves. The first run, by that release, saved it.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import subprocess
import sys
import warnings
import zipfile
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import commtopo

SAVED = Path(__file__).with_name("design.nc")
NAMES = ["a", "b", "c"]
A = np.diag([0.7, 0.6, 0.75])
B = np.array([[0.3, 0.0, 0.0], [0.3, 0.4, 0.15], [0.0, 0.0, 0.25]])
LIMITS = {"input_limits": (-3, 3), "rate_limits": {"a": 0.8}, "output_limits": {"c": (None, 2)}}
CONTROL = "--controller arx --move-weight 2 --move-weight b=0.5 --rate-limits 1 --input-limits -3:3"


def log_under_pi(samples, moves):
    rng, rows = np.random.default_rng(0), []
    state, inputs, error, target = np.zeros((4, 3))
    for _ in range(samples):
        target = np.where(rng.random(3) < moves, rng.normal(size=3), target)
        outputs = state + 0.02 * rng.normal(size=3)
        inputs = inputs + 0.8 * (target - outputs) - 0.5 * error
        error = target - outputs
        rows.append([*inputs, *outputs])
        state = A @ state + B @ inputs + 0.01 * rng.normal(size=3)
    log = pd.DataFrame(rows, columns=[f"{role}_{name}" for role in "uy" for name in NAMES]).round(4)
    log.insert(0, "time", pd.date_range("2025-02-01", periods=samples, freq="min"))
    return log


def write_files():
    log = log_under_pi(600, moves=0.05)
    log.to_csv("log.csv", index=False)
    log_under_pi(600, moves=0).to_csv("steady.csv", index=False)
    log.assign(y_a=log["y_a"].mask(log.index == 70, -77)).to_csv("coded.csv", index=False)
    log.melt("time", var_name="tag").to_csv("long.csv", index=False)
    log.to_feather("log.feather")
    with zipfile.ZipFile("log.zip", "w") as archive:
        archive.write("log.csv")
    return log


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def outline(value):
    """Keep the keys, and none of the values."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    return {"first": outline(value[0])} if value and isinstance(value, list | tuple) else {}


def closed_loop(design, mpc=None):
    """Step the agents on the true plant, with set points that change."""
    agents, moves, modes = [design.controller(name, mpc) for name in NAMES], [], []
    state, messages, rng = np.zeros(3), {}, np.random.default_rng(1)
    for sample in range(40):
        wanted = {"a": {"y_a": 1.5}, "c": {"y_c": -1.0}} if sample == 5 else {}
        inputs = [one.step(messages, set_points=wanted.get(one.name))[0] for one in agents]
        modes.append(agents[1].state.mode)
        outputs = state + 0.02 * rng.normal(size=3)
        messages = {
            one.name: one.observe(outputs=[y], applied=[u])
            for one, y, u in zip(agents, outputs, inputs, strict=True)
        }
        moves.append(inputs)
        state = A @ state + B @ inputs
    last = members(agents[1], "name senders inputs outputs shared state")
    kind = isinstance(agents[1], commtopo.ArxController)
    return {"moves": moves, "modes": modes, "plan": agents[1].plan[:3], "kind": kind, **last}


def from_python(log):
    parameters = inspect.signature(commtopo.excite).parameters.values()
    out = {"defaults": {p.name: p.default for p in parameters if p.default is not p.empty}}
    out["default mpc"] = commtopo.Mpc(controller="arx").to_dict()
    for kind in ("building", "process", "steady"):
        out[kind] = commtopo.example(kind=kind)[:3].drop(columns="time").to_dict("list")

    mpc = commtopo.Mpc(controller="arx", move_weight={"b": 0.5}, **LIMITS)
    new = commtopo.design(log, mpc=mpc)
    if not SAVED.exists():
        new.save(SAVED)
    new.report("new.html")
    out["new"] = outline(new.to_dict() | new.explain().to_dict() | new.stability().to_dict())
    out["new status"] = new.status, new.selection.rule, new.mpc.to_dict()

    saved = commtopo.open_design(SAVED)
    out["reopened"] = saved.to_dict() | {"mpc": saved.mpc.to_dict()}
    out["selection"] = members(
        saved.selection, "curve chosen cost_per_sample rule if_all_lost hold past horizon"
    )
    out["stability"] = members(saved.stability(), "verdict spectral_radius withheld doubt")
    out["explain"] = outline(saved.explain().to_dict())
    out["loop"] = closed_loop(saved)
    tighter = dataclasses.replace(saved.mpc, input_limits=(-1, 1), set_points={"b": 0.4})
    out["tighter"] = closed_loop(saved, tighter)
    out["free"] = closed_loop(
        saved, dataclasses.replace(saved.mpc, input_limits=None, rate_limits=None)
    )
    out["run"] = saved.simulate(8, seed=2, noise=False).to_dict()

    test = commtopo.excite("steady.csv", size={"a": 2, "*": 1}, settling=10, samples=60, seed=4)
    out["excite"] = test.to_dict() | members(
        test, "sizes settling samples samples_advised following moves"
    )
    out["offsets"] = test.offsets.to_dict("list"), isinstance(test, commtopo.SetPointTest)
    test.save(path="test.csv")
    out["test.csv"] = pd.read_csv("test.csv")[:3].to_dict("list")

    calls = {
        "auto": ("log.feather", {"past": "auto"}),
        "missing": ("coded.csv", {"missing": [-77, "Shutdown"]}),
        "resample": ("long.csv", {"resample": "2min"}),
        "archive": ("log.zip", {}),
    }
    for name, (data, keywords) in calls.items():
        found = commtopo.design(data, links=2, horizon=2, **keywords)
        out[name] = members(found, "links prediction_cost knee") | {"past": found.settings.past}
        out[f"keys of {name}"] = outline(found.to_dict() | {"warnings": []})
    return out


def command(line):
    """Run the installed command in this process; return its status and any JSON."""
    [entry] = entry_points(group="console_scripts", name="commtopo")
    sys.argv, printed = ["commtopo", *line.split()], io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            entry.load()()
    except SystemExit as stop:
        is_json = "--json" in line and not stop.code
        return {"status": stop.code, "json": json.loads(printed.getvalue()) if is_json else None}
    return None


def from_the_command():
    Path("saved.nc").write_bytes(SAVED.read_bytes())
    exact = [
        "example process.csv --kind process",
        "excite steady.csv --size 2 --size c=0 --settling 10 --samples 60 --seed 1 --json",
        "excite steady.csv --settling 10 --samples 60 -o moves.csv",
        "excite steady.csv --settling 10 --samples 60 --output moves.csv",
        "simulate saved.nc --steps 6 --no-noise --set-point y_a=1 --rate-limits 0.2 --json",
        "simulate saved.nc --steps 6 --no-noise --controller spc -o run.nc -o run.svg --json",
        "design steady.csv --controller arx",
    ]
    outlined = [
        f"design log.csv {CONTROL} --links 1 -o d.nc --report d.html --json",
        f"design log.csv {CONTROL} --cost 0.01 --past 4 --forbid c:a -o d.nc --json",
        "inspect long.csv --resample 2min --missing -77 --past auto --json",
    ]
    out = {line: command(line) for line in exact}
    for line in outlined:
        result = command(line)
        out[line] = result["status"], outline(result["json"] | {"warnings": []})
    written = ["process.csv", "steady.excite.csv", "saved.run.png", "run.nc", "run.svg", "d.html"]
    out["written"] = {name: Path(name).stat().st_size > 0 for name in written}
    return out | {"d.nc": dict.fromkeys(xr.load_dataset("d.nc").variables, True)}


CONFIG = """
measured: {files: [measured/log.csv], resample: 1min, missing: [-77]}
predictor: {past: auto, horizon: 2}
design: {links: 1, select: control, stable: false, steps: 20, stability: true, time_limit: 600}
rules: {forbidden: [[c, a]], required: [[a, b]], max_incoming: 2, max_outgoing: {a: 2}}
control: {controller: arx, move_weight: {b: 0.5}, rate_limits: 1, set_points: {a: 0.5}}
"""


def from_the_pipeline():
    out = {"init": command(f"init study log.csv {CONTROL} --links 1 --forbid c:a --missing -77")}
    written = yaml.safe_load(Path("study/config.yaml").read_text())
    out["config"] = outline(written), written["control"], written["rules"]
    out["upgrade"] = command("upgrade study")
    Path("study/config.yaml").write_text(CONFIG)
    snakemake = [sys.executable, "-m", "snakemake"]
    run = subprocess.run(snakemake, cwd="study", capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stdout + run.stderr)
    results = Path("study/results")
    out["results"] = {path.relative_to(results).as_posix(): True for path in results.rglob("*.*")}
    out["links.csv"] = dict.fromkeys(pd.read_csv(results / "links.csv"), True)
    out["chosen"] = outline(json.loads((results / "metrics.json").read_text())["chosen"])
    out["links"] = json.loads((results / "design.json").read_text())["links"]
    out["mpc"] = commtopo.open_design(results / "design.nc").mpc.to_dict()
    return out


def plain(value):
    return vars(value) if dataclasses.is_dataclass(value) else value.tolist()


if __name__ == "__main__":
    output = Path(sys.argv[1])
    warnings.simplefilter("ignore", commtopo.DataWarning)
    parts = {"python": from_python(write_files()), "command": from_the_command()}
    parts["pipeline"] = from_the_pipeline()
    output.write_text(json.dumps(parts, default=plain, separators=(",", ":")) + "\n")
