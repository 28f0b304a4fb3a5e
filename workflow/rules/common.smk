"""The checked config, and how a rule calls a step of the study."""

import json
import re
import sys
from pathlib import Path

from pydantic import BaseModel

from commtopo.core.errors import InputError
from commtopo.study.config.load import refuse_ambiguous_yaml
from commtopo.study.config.measured import KEYS
from commtopo.study.config.simulated import Study
from commtopo.study.config.sweep import load_sweep
from commtopo.study.runner.code_hash import own_software, software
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
SWEEP = or_exit(load_sweep, config)
# A rule's wildcard `at` is the folder of a point of the sweep, or empty for the config's own study.
STUDIES = SWEEP.studies
study = STUDIES[""]
SIMULATED = isinstance(study, Study)
USER_FILES = list(
    {name: 0 for s in STUDIES.values() for own in s.user_files.values() for name in own}
)

# Both sh and Windows's cmd.exe must read a rule's command.
RUN_STEP = "{params.command:q} > {log:q} 2>&1"
SHOW = "import sys; sys.stderr.buffer.write(sys.stdin.buffer.read())"
RUN_AND_SHOW = f'{RUN_STEP} && {{params.command[0]:q}} -c "{SHOW}" < {{log:q}}'


def one_of(texts):
    """Return a wildcard's constraint. With no texts, nothing meets it."""
    return f"(?:{'|'.join([*map(re.escape, texts), '(?!)'])})"


def where(condition):
    """Return the constraint on `at` for a rule that only some studies have."""
    return one_of(at for at, s in STUDIES.items() if condition(s))


wildcard_constraints:
    at=one_of(STUDIES),
    cost="[^/]+",


def given(function):
    """Return an input function. Ours take the study at the job's point, and its wildcards."""
    return lambda wildcards: function(STUDIES[getattr(wildcards, "at", "")], wildcards)


def step(function, arguments=lambda s, w: {}, own=lambda s, w: None):
    """Return a rule's `step` parameter; Snakemake reruns the rule whenever that changes.

    It names a function under `commtopo`, its arguments, and the source and libraries that it runs.
    Each is found as `given` has it, but the function may be just a name. `own` gives the name of
    any function of the researcher's that it calls.
    """

    def describe(s, w):
        name = f"commtopo.{function(s, w) if callable(function) else function}"
        description = {"function": name, "parameters": arguments(s, w), **software(name)}
        if (called := own(s, w)) and called in s.own:
            description["own_libraries"] = own_software(s.own[called].file)[1]
        return json.dumps(description, default=BaseModel.model_dump)

    return given(describe)


def own_files(s, name):
    return own_software(s.own[name].file)[0] if name in s.own else []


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


def costs_of(s):
    return {f"{cost:.15g}": cost for cost in s.design.costs}


def link_cost(s, w):
    return asked_for("link cost", w.cost, costs_of(s), "Add it to `design.costs` in the config.")


def controller(s, w):
    names = {name: name for name in s.control.controllers}
    return asked_for("controller", w.controller, names, "Add it to `control.controllers`.")
