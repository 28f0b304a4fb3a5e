"""The whole config, checked before any job starts."""

import difflib
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import yaml
from pydantic import ValidationError, model_validator

from commtopo.core.errors import InputError
from commtopo.core.options import in_keys
from commtopo.core.system import System
from commtopo.records.quality import minimum_samples
from commtopo.study.config.control import (
    CausalityCheck,
    Conditions,
    ControllerSettings,
    ControlSettings,
    ObjectiveSettings,
    StabilityCheck,
)
from commtopo.study.config.measured import KEYS, MeasuredConfig, MeasuredStudy
from commtopo.study.config.plant import PlantSettings
from commtopo.study.config.sections import (
    DesignSettings,
    Excitation,
    PredictorSettings,
    Recording,
    Section,
    SolverCheck,
    Tuning,
    Validation,
    Whole,
    require_bound,
)

MOST_AGENTS_FOR_ALL = 4
PLANT_KINDS = ("swing", "network", "ieee39", "state_space")


class Study(Section):
    """A study of a simulated plant."""

    seed: Whole
    plant: PlantSettings
    excitation: Excitation
    record: Recording
    predictor: PredictorSettings
    design: DesignSettings
    validation: Validation
    control: ControlSettings | None = None
    stability: StabilityCheck | None = None
    causality: CausalityCheck | None = None
    tuning: Tuning | None = None
    solver_check: SolverCheck | None = None

    @cached_property
    def system(self) -> System:
        return self.plant.build()[0]

    @property
    def user_files(self) -> dict[str, list[str]]:
        """The files that the study reads and does not make, by the key that names them."""
        return {"plant.file": [self.plant.file]} if self.plant.kind == "state_space" else {}

    @property
    def link_counts(self) -> list[int]:
        """The numbers of links at which the loop is closed: by default, all on the frontier."""
        agents, most = len(self.system.layout.agents), self.design.max_links
        every = range(agents * (agents - 1) + 1)[: None if most is None else most + 1]
        return sorted(self.control.link_counts or every if self.control else every)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        predictor = self.predictor
        self._require_samples("record.samples", self.record.samples, predictor)
        if self.tuning:
            self._require_samples("tuning.samples", min(self.tuning.samples), predictor)
        if check := self.solver_check:
            self._require_samples("solver_check: record.samples", self.record.samples, check)
        if self.validation.samples < predictor.past + predictor.horizon:
            raise ValueError("validation.samples is less than one window, past + horizon")
        for key, section in (("control", self.control), ("causality", self.causality)):
            if section and section.trials > self.record.trials:
                raise ValueError(
                    f"{key}.trials exceeds record.trials, and each needs its own record"
                )
        if self.stability and not (self.control and self.stability.trials <= self.control.trials):
            raise ValueError("stability needs a control section with at least as many trials")
        if self.control:
            self._check_control(self.control)
        require_bound(self.design, predictor)
        return self

    def _require_samples(
        self, key: str, samples: int, window: PredictorSettings | SolverCheck
    ) -> None:
        layout, depth = self.system.layout, window.past + window.horizon
        inputs, outputs = len(layout.inputs), len(layout.outputs)
        needed = inputs * depth + outputs * window.past + depth
        # T_min grows with the square of the agents. It is sufficient but far from necessary.
        if len(layout.agents) <= MOST_AGENTS_FOR_ALL:
            t_min = minimum_samples(inputs, window.past, window.horizon, self.system.order)
            needed = max(needed, t_min)
        if samples < needed:
            raise ValueError(
                f"{key} is {samples}, but this plant, past and horizon need at least {needed}"
            )

    def _check_control(self, control: ControlSettings) -> None:
        agents = len(self.system.layout.agents)
        possible = agents * (agents - 1)
        for key in ("example_links", "link_counts"):
            if max(getattr(control, key) or [0]) > possible:
                raise ValueError(f"control.{key} exceeds the {possible} possible")
        if self.design.max_links is not None and self.link_counts[-1] > self.design.max_links:
            raise ValueError("control.link_counts goes beyond design.max_links")
        for key, section in (("control", control), ("stability", self.stability)):
            if section and section.random_topologies == "all" and agents > MOST_AGENTS_FOR_ALL:
                raise ValueError(
                    f"{key}.random_topologies: {agents} agents have 2^{possible} "
                    "topologies, too many for 'all'; give a number to draw for each link count"
                )
        try:
            scheme = ControllerSettings(**self.scheme(control.controllers[0]))
            scheme.mpc(control).check(self.system.layout)
        except InputError as error:
            raise ValueError(f"control: {error}") from None

    def scheme(self, controller: str) -> dict[str, Any]:
        """Return the settings that one controller's agents know."""
        assert self.control is not None
        return {
            "predictor": self.predictor,
            "controller": controller,
            "deepc": self.control.deepc if controller == "deepc" else None,
            "control": self.control.part(ObjectiveSettings),
        }

    def loop(self, controller: str) -> dict[str, Any]:
        """Return those settings, and what a run on the true plant meets."""
        assert self.control is not None
        return {
            "seed": self.seed,
            **self.scheme(controller),
            "conditions": self.control.part(Conditions),
            "noise_variance": self.excitation.noise_variance,
        }


def refuse_ambiguous_yaml(path: Path) -> None:
    """Raise an error for what would be misread silently: a repeated key, or 010 taken for 8."""
    pending, visited = [yaml.compose(path.read_bytes(), yaml.SafeLoader)], set()
    while pending:
        if (node := pending.pop()) in visited:
            continue
        visited.add(node)
        if isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            lines: dict[str, int] = {}
            for key, value in node.value:
                name, line = str(key.value), key.start_mark.line + 1
                if name in lines:
                    raise InputError(
                        f"{path} gives {name!r} twice, on lines {lines[name]} and {line}. Keep one."
                    )
                lines[name] = line
                pending += [key, value]
        elif node and node.tag.endswith(":int") and re.match(r"[-+]?0\d|.*:", node.value):
            raise InputError(
                f"{path}, line {node.start_mark.line + 1}: YAML does not read {node.value} as a "
                "decimal number. Write it plainly, or in quotes if it is a name."
            )


def load_study(config: Mapping[str, Any]) -> Study | MeasuredStudy:
    """Return the checked config, or raise an error that names every key at fault."""
    measured = "measured" in config
    simulated_only = [key for key in Study.model_fields if key not in MeasuredConfig.model_fields]
    if measured and (unused := [key for key in simulated_only if key in config]):
        raise InputError(
            "The config names measured files, so remove what only a simulated plant uses: "
            f"{', '.join(unused)}."
        )
    try:
        return MeasuredStudy.of(config) if measured else Study.model_validate(config)
    except InputError as error:
        raise InputError(f"The config cannot be used:\n  {in_keys(str(error), KEYS)}") from None
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors())
        raise InputError("The config cannot be used:\n  " + "\n  ".join(faults)) from None


def _describe(fault: Mapping[str, Any]) -> str:
    # Pydantic puts the names of a union's members in the path; they are not the user's keys.
    path = [str(part) for part in fault["loc"] if "[" not in str(part)]
    if path[:1] == ["plant"] and path[1:2] and path[1] in PLANT_KINDS:
        del path[1]
    key, message = ".".join(path), fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        similar = difflib.get_close_matches(path[-1], set(_known_keys()) - {path[-1]}, n=1)
        return f"{key}: no such key" + (f"; did you mean {similar[0]!r}?" if similar else "")
    if fault["type"] in ("union_tag_not_found", "union_tag_invalid"):
        return f"{key}.kind: must be one of {', '.join(PLANT_KINDS)}"
    if fault["type"] == "missing":
        return f"{key}: this key is required"
    given = "" if isinstance(fault["input"], Mapping) else f" (got {fault['input']!r})"
    return f"{key}: {message}{given}" if key else message


def _known_keys(section: type[Section] = Section) -> list[str]:
    return [
        *section.model_fields,
        *(k for sub in section.__subclasses__() for k in _known_keys(sub)),
    ]
