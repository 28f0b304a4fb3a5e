"""A program written against release 1. Never edit it: every later release must run it as it is.

Usage, in an empty folder: program.py OUTPUT.json

It uses each public name, keyword, flag and config key, and writes down what it is given back.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import subprocess
import sys
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from scipy.signal import dlti

import commtopo

A = [[0.6, 0.3, 0.0], [0.2, 0.5, 0.1], [0.0, 0.25, 0.7]]
NAMES = ["a", "b", "c"]
ROLES = {name: {"inputs": [f"u_{name}"], "outputs": [f"y_{name}"]} for name in NAMES}
COSTS = pd.DataFrame([[0, 1, np.inf], [2, 0, 900], [5, 1, 0]], index=NAMES, columns=NAMES)
WINDOW = {"past": 1, "horizon": 2}
FLAGS = "--past 1 --horizon 2"
RULES = "--forbid a:c --require b:a --max-incoming 2 --max-outgoing b:2 --max-outgoing 1"
CONTROL = (
    "--controller deepc --output-weight a=2 --input-weight 0.5 --set-point y_b=0.5 "
    "--input-limits -1:1 --output-limits c=:2 --violation-weight 50 --consistency 3 "
    "--slack-weight 100 --projection-weight 500"
)


def write_files():
    rng, state, rows = np.random.default_rng(0), np.zeros(3), []
    for inputs in rng.normal(size=(240, 4)):
        rows.append([*inputs, *(state + 0.05 * rng.normal(size=3))])
        state = A @ state + inputs[:3] + 0.3 * inputs[3]
    log = pd.DataFrame(rows, columns=["u_a", "u_b", "u_c", "sun", "y_a", "y_b", "y_c"]).round(4)
    log.loc[50, "y_b"] = np.nan
    log.insert(0, "when", pd.date_range("2025-02-01", periods=len(log), freq="h"))
    log.to_csv("log.csv", index=False)
    spelling = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %H:%M", "encoding": "cp1250"}
    log.assign(č=1).to_csv("local.csv", index=False, **spelling)
    with pd.ExcelWriter("book.xlsx") as book:
        log[:100].to_excel(book, sheet_name="old", index=False)
        log.to_excel(book, sheet_name="new", index=False)
    COSTS.to_csv("costs.csv", float_format="%g")
    Path("agents.yaml").write_text(yaml.safe_dump({"agents": ROLES, "shared": ["sun"]}))
    matrices = {"A": A, "B": np.eye(3).tolist(), "C": np.eye(3).tolist()}
    Path("plant.json").write_text(json.dumps(matrices))
    return log


def members(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def stored(path):
    """Describe a result by its variables, or its table's columns."""
    if path.suffix == ".nc":
        dataset = xr.load_dataset(path)
        shapes = {name: dict(array.sizes) for name, array in dataset.variables.items()}
        headlines = {"link", "prediction_cost", "control_cost", "mse"} & set(dataset)
        return {
            "variables": shapes,
            "sums": {name: float(dataset[name].sum()) for name in sorted(headlines)},
            "attributes": dict.fromkeys(dataset.attrs, True),
        }
    if path.suffix == ".csv" and path.parent.name == "results":
        return pd.read_csv(path).to_dict("list")
    if path.suffix == ".json":
        return {k: v for k, v in json.loads(path.read_text()).items() if k != "provenance"}
    return path.stat().st_size > 0


def results_in(folder):
    paths = sorted(path for name in ("data", "results") for path in (folder / name).rglob("*.*"))
    return {path.relative_to(folder).as_posix(): stored(path) for path in paths}


def from_python(log):
    out, read = {}, {"shared": "sun", **WINDOW}
    for name in ("design", "frontier", "open_design", "Plant", "Rules", "Mpc", "Agent"):
        parameters = inspect.signature(getattr(commtopo, name)).parameters.values()
        plain = [p for p in parameters if isinstance(p.default, str | int | float | None)]
        out[f"defaults of {name}"] = {p.name: p.default for p in plain}
    out["example"] = commtopo.example()[:3].drop(columns="time").to_dict("list")

    with warnings.catch_warnings(record=True, action="always") as heard:
        design = commtopo.design(log, shared="sun")
    out["warned"] = [issubclass(w.category, commtopo.DataWarning) for w in heard]
    out["design"] = design.to_dict() | members(
        design,
        "agents prediction_cost agent_errors communication_cost objective lower_bound gap status "
        "choice warnings mpc selection settings",
    )
    out["links"], out["graph"] = design.links, list(design.to_networkx().edges)
    out["record"] = members(design.record.layout, "signals inputs outputs shared agents")
    out["experiments"] = [experiment.shape for experiment in design.record.experiments]
    out["predict"] = design.predict(past=log[:20], planned=log[20:25]).to_dict("list")
    explanation, stability = design.explain(), design.stability(mpc=None)
    out["explain"] = explanation.to_dict() | members(explanation, "links block_length")
    out["csv"] = pd.read_csv(io.StringIO(explanation.to_csv())).to_dict("list")
    out["stability"] = stability.to_dict() | members(stability, "stable clear low high")

    rules = commtopo.Rules(
        forbidden=[("a", "c")],
        required=[("b", "a")],
        max_incoming={"b": 2, "*": 1},
        max_outgoing=2,
        two_way=True,
    )
    mpc = commtopo.Mpc(
        controller="deepc",
        output_weight={"a": 2},
        input_weight=0.5,
        set_points={"y_b": 0.5},
        input_limits=(-1, 1),
        output_limits={"b": (None, 2)},
        violation_weight=50,
        consistency=3,
        slack_weight=100,
        projection_weight=500,
    )
    agents = [commtopo.Agent(name="a", inputs=("u_a",), outputs=("y_a",)), "b:u_b:y_b"]
    arrays = {name: log[name].to_numpy() for name in log.columns[1:]}
    local = {"encoding": "cp1250", "decimal": "comma", "dates": "day-first", "time": "when"}
    calls = {
        "table": (log, {"cost": COSTS, "raw": True, "causal": True}),
        "array table": (arrays, {"cost": COSTS.to_numpy(), "progress": False}),
        "rules": (log.set_index("when").to_xarray(), {"links": 2, "rules": rules}),
        "scip": (log, {"cost": 9, "bound": 5, "solver": "scip", "time_limit": 600}),
        "thinned": ([log, log], {"cost": 1, "average": True, "every": 2, "agents": agents}),
        "local": ("local.csv", {"cost": "costs.csv", "agents": ROLES, **local}),
        "sheet": (Path("book.xlsx"), {"links": 1, "sheet": "new", "agents": "agents.yaml"}),
        "control": (log, {"links": 2, "select": "control", "stable": True, "steps": 20}),
    }
    for name, (data, keywords) in calls.items():
        found = commtopo.design(data, mpc=mpc, **read, **keywords)
        out[name] = found.to_dict()
    found.save(path="saved.nc")
    found.report(path="saved.html")
    reopened = commtopo.open_design(path="saved.nc", progress=False)
    out["reopened"] = reopened.to_dict() | members(reopened, "mpc selection")

    agent = reopened.controller(agent="a", mpc=commtopo.Mpc())
    others, messages, out["steps"] = [reopened.controller(name) for name in "bc"], {}, []
    for sample in range(4):
        out["steps"] += [one.step(messages=messages, shared=[0.1]) for one in (agent, *others)]
        messages = {one.name: one.observe([sample]) for one in others}
        messages["a"] = agent.observe(outputs=[1.0], applied=[0.2])
    out["agent"] = members(agent, "name senders inputs outputs shared plan")

    partition = {name: ([k], [k]) for k, name in enumerate(NAMES, start=1)}
    system = dlti(A, np.eye(3), np.eye(3), np.zeros((3, 3)), dt=1)
    plant = commtopo.Plant(system=system, agents=partition, noise_variance=0.01, initial_variance=2)
    recorded = plant.record(samples=200, input_variance=2, seed=3)
    out["recorded"] = commtopo.Plant("plant.json", partition).record(3).to_dict("list")
    known = commtopo.design(recorded, links=4, raw=True, **WINDOW)
    run = known.simulate(steps=4, mpc=commtopo.Mpc(), plant=plant, seed=1, noise=False)
    out["run"] = run.to_dict() | members(run, "control_cost diverged spectral_radius")
    out["signals"] = run.signals.to_dict("list")
    run.save(path="run.nc")

    frontier = commtopo.frontier(
        data=log, max_links=2, rules=rules, solver="search", time_limit=None, **read
    )
    out["frontier"] = frontier.to_dict() | members(frontier, "agents warnings")
    out["points"] = frontier.points
    frontier.save(path="frontier.nc")
    frontier.report(path="frontier.html")
    inspection = commtopo.inspect(data="log.csv", bound=5, causal=True, **read)
    out["inspect"] = inspection.to_dict() | members(inspection, "usable agents files")
    out["files"] = {name: stored(Path(name)) for name in ("saved.nc", "run.nc", "frontier.nc")}

    kinds = {
        "Design": design,
        "Explanation": explanation,
        "Stability": stability,
        "AgentController": agent,
        "Simulation": run,
        "Frontier": frontier,
        "Inspection": inspection,
    }
    out["kinds"] = {name: isinstance(it, getattr(commtopo, name)) for name, it in kinds.items()}
    try:
        commtopo.design(log, cost=-1)
    except commtopo.InputError as error:
        out["error"] = [isinstance(error, kind) for kind in (commtopo.CommtopoError, ValueError)]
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
    local = "local.csv --encoding cp1250 --decimal comma --dates day-first --time when"
    thinned = "log.csv log.csv --average --every 2 --agent a:u_a:y_a --agent b:3:7 --shared sun"
    lines = [
        "example example.csv",
        f"inspect {local} --raw {FLAGS} --json",
        f"inspect {thinned} --json",
        "inspect book.xlsx --sheet old --agents agents.yaml --json",
        "design log.csv --json",
        f"design log.csv {FLAGS} --no-explain --no-stability --json",
        f"design {local} {FLAGS} --cost costs.csv --raw --causal --explain --stability --json",
        f"design {thinned} {FLAGS} --cost 9 --bound 5 --solver scip --time-limit 600 --json",
        f"design book.xlsx --sheet new --agents agents.yaml {FLAGS} --links 3 {RULES} --json",
        f"design log.csv {FLAGS} --links 1 --two-way --output two.nc --report two.html --json",
        f"design log.csv {FLAGS} --links 2 --select control --stable --steps 20 {CONTROL} -o d.nc",
        "simulate d.nc --steps 4 --seed 2 --noise --json",
        "simulate d.nc --steps 4 --no-noise --controller spc -o r.nc --output r.svg --json",
        f"simulate two.nc --steps 4 {CONTROL} -o r.pdf --json",
        f"frontier {local} {FLAGS} --raw --causal --two-way -o f.nc --report f.html --json",
        f"frontier {thinned} {FLAGS} --bound 5 --solver search --time-limit 600 --json",
        f"frontier book.xlsx --sheet new --agents agents.yaml --max-links 3 {RULES} --output g.nc",
        "design absent.csv",
    ]
    out = {line: command(line) for line in lines}
    written = ["example.csv", "two.html", "f.html", "d.run.png", "r.svg", "r.pdf"]
    out["written"] = {name: Path(name).stat().st_size > 0 for name in written}
    return out | {name: stored(Path(name)) for name in ("d.nc", "r.nc", "f.nc", "g.nc")}


SWING = """
kind: swing
sample_time: 0.2
inertia: [1.4, 0.8]
damping: [0.6, 0.65]
couplings: [{between: [1, 2], stiffness: 1.25}]
"""
OTHER_PLANTS = """
network: {kind: network, agents: 3, seed: 1}
ieee39: {kind: ieee39, sample_time: 0.05, damping: 1}
state_space:
  kind: state_space
  file: ../plant.json
  sample_time: 1
  agents: {a: {inputs: [1, 2], outputs: [1]}, b: {inputs: [3], outputs: [2, 3]}}
"""
SIMULATED = """
seed: 1
excitation: {input_variance: 1.0, snr: 1000}
record: {trials: 2, samples: 400, repeats: 2}
predictor: {past: 2, horizon: 3, bound: 5, causal: true}
design: {costs: [1], solver: search, jobs: 1, max_links: 2}
validation: {samples: 30}
"""
CHECKS = """
control:
  controllers: [deepc]
  trials: 1
  steps: 10
  initial_variance: 1.0
  scenarios: 1
  output_weight: {1: 2, "*": 1}
  input_weight: 1.0
  set_points: {y_1: 0.1}
  input_limits: [-1, 1]
  output_limits: {2: [null, 5]}
  violation_weight: 100
  consistency: 5
  deepc: {projection_weight: 10000, slack_weight: 1000}
  selections: [prediction, control]
  link_counts: [0, 2]
  random_topologies: all
  example_links: [2]
stability: {trials: 1, random_topologies: 1}
causality: {trials: 1}
tuning: {trials: 1, samples: [60], repeats: [1]}
solver_check: {past: 1, horizon: 1, bound: 5, cost: 1}
"""
MEASURED = """
measured:
  files: [measured/log.csv, ../local.csv, ../book.xlsx]
  agents: {a: {inputs: [u_a], outputs: [y_a]}, b: {inputs: [3, 4], outputs: [y_b, y_c]}}
  shared: [sun]
  average: true
  raw: true
  time: when
  every: 2
  sheet: new
  encoding: cp1250
  decimal: comma
  dates: day-first
predictor: {past: 1, horizon: 2, bound: 5, causal: true}
design: {costs: [1], solver: scip, jobs: 2, max_links: 1}
"""


def study(folder, config, *targets):
    if config:
        (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    snakemake = [sys.executable, "-m", "snakemake", *targets]
    run = subprocess.run(snakemake, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stdout + run.stderr)
    return results_in(folder)


def from_the_pipeline():
    out = {"init": [command("init simulated"), command("init measured log.csv --shared sun")]}
    base, folder = yaml.safe_load(SIMULATED), Path("simulated")
    for kind, plant in yaml.safe_load(OTHER_PLANTS).items():
        out[kind] = study(folder, base | {"plant": plant}, "data/plant.nc")["data/plant.nc"]
    whole = base | yaml.safe_load(CHECKS) | {"plant": yaml.safe_load(SWING)}
    out["simulated"] = study(folder, whole, "--until", "summarise")

    out["init"].append(command("init own log.csv --agent a:u_a:y_a --average --raw"))
    out["config"] = yaml.safe_load(Path("own/config.yaml").read_text())
    Path("measured/measured/log.csv").write_bytes(Path("local.csv").read_bytes())
    out["measured"] = study(Path("measured"), yaml.safe_load(MEASURED), "--until", "summarise")
    return out


def plain(value):
    return vars(value) if dataclasses.is_dataclass(value) else value.tolist()


if __name__ == "__main__":
    output = Path(sys.argv[1])
    warnings.simplefilter("ignore", commtopo.DataWarning)
    parts = {"python": from_python(write_files()), "command": from_the_command()}
    parts["pipeline"] = from_the_pipeline()
    output.write_text(json.dumps(parts, default=plain, separators=(",", ":")) + "\n")
