"""A topology as an adjacency matrix: the row is the receiver, the column the sender."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.core.types import Mask


def adjacency(senders_by_receiver: Sequence[Sequence[int]]) -> Mask:
    links = np.zeros((len(senders_by_receiver),) * 2, dtype=bool)
    for receiver, senders in enumerate(senders_by_receiver):
        links[receiver, list(senders)] = True
    return links


def senders_of(links: Mask, receiver: int) -> tuple[int, ...]:
    return tuple(np.flatnonzero(links[receiver]).tolist())


def named_links(links: Mask, names: Sequence[str]) -> list[tuple[str, str]]:
    """Return (sender, receiver) pairs, ordered by receiver."""
    return [(names[sender], names[receiver]) for receiver, sender in np.argwhere(links)]


def link_matrix(links: Sequence[tuple[str, str]], names: Sequence[str]) -> Mask:
    """The reverse of `named_links`."""
    position, matrix = {name: i for i, name in enumerate(names)}, adjacency([()] * len(names))
    for sender, receiver in links:
        matrix[position[receiver], position[sender]] = True
    return matrix


def checked_links(given: Any, names: Sequence[str], what: str) -> Mask:
    """The same, for links that a user wrote."""
    try:
        links = [(str(sender), str(receiver)) for sender, receiver in given]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of (sender, receiver) pairs.") from None
    for link in links:
        if link[0] == link[1] or not set(link) <= set(names):
            raise InputError(f"{what} has {link}, but a link joins two of: {some_of(names, 12)}.")
    return link_matrix(links, names)


def link_objects(links: Iterable[tuple[str, str]]) -> list[dict[str, str]]:
    return [{"from": sender, "to": receiver} for sender, receiver in links]


def spell_links(links: Mask, names: Sequence[str]) -> str:
    """Return the links as text, such as `2>1 1>2`."""
    return " ".join(f"{sender}>{receiver}" for sender, receiver in named_links(links, names))


def link_coordinates(names: Sequence[str]) -> dict[str, Any]:
    return {
        "receiver": ("receiver", list(names), {"long_name": "agent that receives"}),
        "sender": ("sender", list(names), {"long_name": "agent that sends"}),
    }
