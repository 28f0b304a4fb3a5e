"""The plant's tags, through its OPC UA server."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from commtopo.core.errors import InputError
from commtopo.equipment.site import OpcUa

FAILURES = OSError, TimeoutError, ua.UaError
"""What a lost or refusing server raises."""
REAL = "Float", "Double"
WHOLE = "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64"
NUMBER = *REAL, *WHOLE, "SByte", "Byte"
SESSION_MILLISECONDS = 30_000
"""A PLC has few sessions, so that of an agent which has died must soon end."""


class Tags:
    """One connection. After any failure, close it and make another."""

    def __init__(self, server: OpcUa, timeout: float) -> None:
        # The library probes the server too, and hangs up unless it answers within that interval.
        self._server, self._client = server, Client(server.url, timeout, watchdog_intervall=timeout)
        self._client.session_timeout = SESSION_MILLISECONDS
        self._client.name, self._client.application_uri = "commtopo", server.application_uri
        self._nodes, self._types = dict[str, Any](), dict[str, Any]()

    async def open(self, *, to_write: bool) -> None:
        """Connect, and name every tag that is absent, of the wrong type, or not to be written."""
        server, client = self._server, self._client
        if server.user:
            client.set_user(server.user)
            client.set_password(server.password or "")
        if server.certificate:
            files = server.certificate, server.private_key
            try:
                await client.set_security(
                    SecurityPolicyBasic256Sha256,
                    *files,
                    server.key_password,
                    str(server.trusted_certificate),
                )
            except (ValueError, TypeError) as error:
                raise InputError(f"The plant's certificates cannot be used: {error}") from None
        await client.connect()
        read = [tag for one in server.outputs.values() for tag in (one.reading, one.set_point)]
        read += [*(one.read_back for one in server.inputs.values()), *server.shared.values()]
        uses: list[tuple[str, Sequence[str], bool]] = [(tag, NUMBER, False) for tag in read] + [
            (server.switch, ("Boolean",), False)
        ]
        uses += [(one.command, REAL, to_write) for one in server.inputs.values()]
        uses += [(server.heartbeat, WHOLE, to_write)]
        if faults := [f"{use[0]} {fault}" for use in uses if (fault := await self._fault(*use))]:
            raise InputError(f"On {server.url}, {'; '.join(faults)}. Nothing was written.")

    async def _fault(self, tag: str, types: Sequence[str], is_written: bool) -> str | None:
        try:
            node = self._nodes[tag] = self._client.get_node(tag)
            self._types[tag] = kind = await node.read_data_type_as_variant_type()
            rank, access = await node.read_value_rank(), await node.get_user_access_level()
        except ua.UaStringParsingError:
            return "is not a node id, such as ns=2;s=Name"
        except (ua.uaerrors.BadNodeIdUnknown, ua.uaerrors.BadAttributeIdInvalid):
            return "is no variable"
        if kind.name not in types or rank >= 0:
            return f"holds {'an array' if rank >= 0 else kind.name}, and not {'/'.join(types[:4])}"
        needed = ua.AccessLevel.CurrentWrite if is_written else ua.AccessLevel.CurrentRead
        return None if needed in access else f"may not be {'written' if is_written else 'read'}"

    async def read(self, tags: Sequence[str]) -> list[float]:
        """A value whose quality is not good is NaN."""
        nodes = [self._nodes[tag] for tag in tags]
        return list(map(_number, await self._client.read_attributes(nodes))) if nodes else []

    async def write(self, values: Mapping[str, float]) -> None:
        """Many PLCs refuse a value that has a time stamp, or is not of just their type."""
        typed = [ua.DataValue(ua.Variant(value, self._types[tag])) for tag, value in values.items()]
        if typed:
            await self._client.write_values([self._nodes[tag] for tag in values], typed)

    async def close(self) -> None:
        with suppress(*FAILURES):
            await self._client.disconnect()


def _number(value: Any) -> float:
    is_good = value.StatusCode is None or value.StatusCode.is_good()
    return (
        float(value.Value.Value)
        if is_good and isinstance(value.Value.Value, int | float)
        else math.nan
    )
