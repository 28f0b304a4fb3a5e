"""All that one agent needs, ready made, and nothing of the log but a few figures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from commtopo.core.ties import Followers, Tie
from commtopo.core.types import Floats, Indices
from commtopo.runtime.regime import Regime


@dataclass(frozen=True)
class Usual:
    """How a signal behaved in the log, in the user's units. The agent's checks go by this."""

    centre: float
    scale: float
    lowest: float
    highest: float
    largest_change: float
    """From one interval to the next."""
    noise: float
    """The standard deviation of an output's prediction errors."""
    longest_repeat: int
    """The most intervals for which a reading stayed exactly as it was."""


@dataclass(frozen=True)
class Incoming:
    """A sender, and where its signals are in the receiver's history: its inputs, and then more."""

    name: str
    mark: int
    start: int
    inputs: int
    stop: int


@dataclass(frozen=True, eq=False)
class Kit:
    """`rest`, `centre` and `scale` have the columns of the agent's history.

    Those are its inputs, outputs and disturbances, then what is shared, and then each sender's.
    """

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    shared: tuple[str, ...]
    """As `step` takes them, with the agent's disturbances last."""
    disturbances: int
    mark: int
    """Stands for this agent of this design in its messages."""
    links: tuple[Incoming, ...]
    has_receivers: bool
    interval: int
    past: int
    forgetting: float
    sample_seconds: float | None
    given_order: Indices
    """The place in `shared` of each of the history's disturbances and shared signals."""
    rest: Floats
    centre: Floats
    scale: Floats
    low: Floats
    high: Floats
    rate: Floats
    """The hard limits of the agent's inputs. The rate is for one sample."""
    usual: tuple[Usual, ...]
    """For its own and the shared signals. Without these it checks nothing, and so is linear."""
    is_proven: bool
    """Whether the loop is called stable."""
    regimes: tuple[Regime, ...]
    """The first is for an agent that hears no sender, and has all of its readings."""
    preferring: tuple[str, ...] = ()
    """The inputs that have a preferred value, which is their set point."""
    regulates: bool = False
    rings: bool = False
    """Whether the plant swings by itself, so that only swings beyond the log's are a fault."""
    ties: tuple[Tie, ...] = ()

    @cached_property
    def followers(self) -> Followers:
        return Followers(self.inputs, self.ties)

    @cached_property
    def free_inputs(self) -> tuple[str, ...]:
        """Those that follow no other. The history, the limits and the laws have only these."""
        return tuple(self.inputs[at] for at in self.followers.free)

    @cached_property
    def aimed(self) -> dict[str, int]:
        """The column of each signal that has a set point."""
        columns = enumerate((*self.free_inputs, *self.outputs))
        return {name: at for at, name in columns if name in (*self.preferring, *self.outputs)}
