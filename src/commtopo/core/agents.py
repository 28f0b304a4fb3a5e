"""Agents, and which of a plant's signals belong to each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.core.types import Indices, Mask

if TYPE_CHECKING:
    import xarray as xr

SHARED = -1
"""The owner of a signal that every agent has for free."""
KNOWN_AGENTS = "commtopo_agents"
"""The key in a DataFrame's `attrs` under which `Plant.record` lists its agents."""


@dataclass(frozen=True)
class Agent:
    """One controller, with the signals that are its own.

    Parameters
    ----------
    name : str
        What links and reports call it.
    inputs, outputs : tuple of str
        The columns that it sets, and those that it measures. Either may be empty.

    Examples
    --------
    >>> west = commtopo.Agent("west", ("u_lab", "u_office"), ("y_lab", "y_office"))
    >>> commtopo.design(commtopo.example(), agents=[west, "east:u_hall:y_hall"], links=1).links
    [('east', 'west')]
    """

    name: str
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """The agents of a plant, and the signals that act on it from outside.

    Every array of signals is ordered as `signals` is: the agents' inputs, the shared signals, the
    disturbances, and then the agents' outputs.
    """

    agents: tuple[Agent, ...]
    shared: tuple[str, ...] = ()
    disturbances: tuple[tuple[str, str], ...] = ()
    """Each is (agent, signal). Only that agent measures it, so any other needs a link."""

    def __post_init__(self) -> None:
        if repeated := _repeated(self.names):
            raise InputError(f"Two agents are named {repeated[0]!r}. Give each its own name.")
        if repeated := _repeated(self.signals):
            raise InputError(
                f"Column {repeated[0]!r} is used twice. A column is one agent's input, one "
                "agent's output or disturbance, or shared by all."
            )
        if not self.outputs:
            raise InputError("No agent has an output, so there is nothing to predict.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(agent.name for agent in self.agents)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The signals that drive the plant: all but its outputs."""
        own = (name for agent in self.agents for name in agent.inputs)
        return *own, *self.shared, *(name for _, name in self.disturbances)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for agent in self.agents for name in agent.outputs)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return self.inputs + self.outputs

    @cached_property
    def owner(self) -> Indices:
        """For each signal, the position of its agent, or `SHARED`."""
        inputs = [i for i, agent in enumerate(self.agents) for _ in agent.inputs]
        outputs = [i for i, agent in enumerate(self.agents) for _ in agent.outputs]
        measuring = [self.names.index(agent) for agent, _ in self.disturbances]
        return np.array(inputs + [SHARED] * len(self.shared) + measuring + outputs, dtype=np.intp)

    @cached_property
    def is_input(self) -> Mask:
        """Which signals an agent sets."""
        return np.arange(len(self.signals)) < sum(len(agent.inputs) for agent in self.agents)

    @cached_property
    def is_external(self) -> Mask:
        """Which signals are shared or disturbances: they are measured, and no input moves them."""
        return ~self.is_input & ~self.is_output

    @cached_property
    def is_output(self) -> Mask:
        return np.arange(len(self.signals)) >= len(self.inputs)

    def inputs_of(self, agent: int) -> Indices:
        """Return the positions of an agent's inputs among the signals."""
        return np.flatnonzero((self.owner == agent) & self.is_input)

    def outputs_of(self, agent: int) -> Indices:
        """Return the positions of an agent's outputs among the signals."""
        return np.flatnonzero((self.owner == agent) & self.is_output)

    def disturbances_of(self, agent: int) -> Indices:
        return np.flatnonzero((self.owner == agent) & self.is_external)

    def at_hand(self, agent: int) -> Mask:
        """Which external signals an agent has with no link: those shared, and its own."""
        return self.is_external & np.isin(self.owner, (SHARED, agent))

    def named(self, signals: Iterable[int], most: int = 5) -> str:
        """Return the first few of these signals as a list in a sentence."""
        return some_of([repr(self.signals[signal]) for signal in signals], most)

    def without(self, inputs: Collection[str]) -> Layout:
        agents = (
            replace(agent, inputs=tuple(name for name in agent.inputs if name not in inputs))
            for agent in self.agents
        )
        return replace(self, agents=tuple(agents))

    def coordinates(self) -> dict[str, Any]:
        """Return the xarray coordinates from which `from_dataset` rebuilds this layout."""
        agent = ["" if owner == SHARED else self.names[owner] for owner in self.owner]
        roles = [self.is_input, self.is_output, self.owner == SHARED]
        role = np.select(roles, ["input", "output", "shared"], "disturbance")
        return {
            "agent": ("agent", list(self.names), {"long_name": "agent"}),
            "signal": ("signal", list(self.signals), {"long_name": "signal"}),
            "signal_agent": ("signal", agent, {"long_name": "agent that owns the signal"}),
            "signal_role": ("signal", role, {"long_name": "input, shared, disturbance or output"}),
        }

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Layout:
        held: dict[tuple[str, str], tuple[str, ...]] = {}
        labels = (dataset[name].values for name in ("signal", "signal_agent", "signal_role"))
        signals = list(zip(*labels, strict=True))
        for signal, agent, role in signals:
            held[agent, role] = (*held.get((agent, role), ()), str(signal))
        agents = tuple(
            Agent(str(name), held.get((name, "input"), ()), held.get((name, "output"), ()))
            for name in dataset["agent"].values
        )
        measured = [
            (str(agent), str(name)) for name, agent, role in signals if role == "disturbance"
        ]
        return cls(agents, held.get(("", "shared"), ()), tuple(measured))


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
