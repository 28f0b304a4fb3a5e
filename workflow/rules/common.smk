"""The checked config, and how a rule calls a step of the study."""

import json
import sys
from pathlib import Path

from pydantic import BaseModel

from commtopo.core.errors import InputError
from commtopo.study.config.load import Study, load_study, refuse_ambiguous_yaml
from commtopo.study.config.measured import KEYS
from commtopo.study.runner.code_hash import software
from commtopo.study.runner.hazards import folder_hazards
from commtopo.study.runner.job_files import write_job


def or_exit(function, *arguments):
    """Call a function, and show its complaint without a traceback."""
    try:
        return function(*arguments)
    except InputError as error:
        sys.exit(str(error))


def show_warnings(*groups):
    for message in (message for group in groups for message in group):
        logger.warning(f"Warning: {message}")


show_warnings(folder_hazards())
for path in workflow.configfiles:
    or_exit(refuse_ambiguous_yaml, Path(path))
study = or_exit(load_study, config)
SIMULATED = isinstance(study, Study)
USER_FILES = [name for names in study.user_files.values() for name in names]

# Both sh and Windows's cmd.exe must read a rule's command.
RUN_STEP = "{params.command:q} > {log:q} 2>&1"
COSTS = {f"{cost:.15g}": cost for cost in study.design.costs}
PARTS = range(1, study.design.jobs + 1)


wildcard_constraints:
    cost="[^/]+",
    part="|".join(map(str, PARTS)),
    controller="deepc|spc",


def step(function, **parameters):
    """Return a rule's `step` parameter; Snakemake reruns the rule whenever that changes.

    It names a function under `commtopo`, its arguments, and the source and libraries that it runs.
    The function and any argument may be given as a function of the wildcards.
    """

    def describe(wildcards):
        def resolve(value):
            return value(wildcards) if callable(value) else value

        name = f"commtopo.{resolve(function)}"
        description = {
            "function": name,
            "parameters": {key: resolve(value) for key, value in parameters.items()},
            **software(name),
        }
        return json.dumps(description, default=BaseModel.model_dump)

    return describe


def maker_of(path):
    return next((rule for rule in workflow.rules if rule.is_producer(path)), None)


def command(wildcards, input, output):
    """Return a rule's `command` parameter. Snakemake tracks no parameter that reads `input`."""
    described = json.loads(maker_of(output[0]).params.step(wildcards))
    files = {"inputs": dict(input.items()), "outputs": dict(output.items())}
    return [sys.executable, "-m", "commtopo.study.runner.job", write_job(described, files, KEYS)]


def asked_for(kind, name, options, remedy):
    """Return the option that a file's name asks for, or stop with those that the study has."""
    if name not in options:
        known = ", ".join(options) or "none"
        sys.exit(f"This study has no {kind} {name}. It has: {known}. {remedy}")
    return options[name]


def link_cost(wildcards):
    return asked_for("link cost", wildcards.cost, COSTS, "Add it to `design.costs` in the config.")


def controller(wildcards):
    names = {name: name for name in study.control.controllers}
    remedy = "Add it to `control.controllers` in the config."
    return asked_for("controller", wildcards.controller, names, remedy)


def drawing(wildcards):
    return asked_for("figure", wildcards.figure, FIGURES, "The config's sections decide which.")


def each_cost(pattern):
    return expand(pattern, cost=COSTS)


def each_controller(pattern):
    return expand(pattern, controller=study.control.controllers)


def scheme_settings(wildcards):
    return study.scheme(controller(wildcards))


def loop_settings(wildcards):
    return study.loop(controller(wildcards))


def results(*names):
    """Return the files of those of these results that the study has."""
    return {name: RESULTS[name] for name in names if name in RESULTS}


def figure_inputs(wildcards):
    return results(*drawing(wildcards).results)


def figure_function(wildcards):
    return f"study.summary.{drawing(wildcards).function}"


def figure_caption(wildcards):
    return drawing(wildcards).caption
