"""An agent's messages, through an MQTT broker.

A payload is little-endian doubles: the sample's number, the message's columns, and its rows.
"""

from __future__ import annotations

import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import numpy as np
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.equipment.site import Broker
from commtopo.runtime.kit import Kit

KEPT = 4
"""A sender that is ahead may send its next message before the last has been used."""
KEEPALIVE_SECONDS, LONGEST_RETRY_SECONDS = 10, 2


class Mailbox:
    """It connects, and connects again, in a thread of its own. Meanwhile messages are lost."""

    def __init__(self, broker: Broker, kit: Kit, say: Callable[[str], None]) -> None:
        def topic(name: str) -> str:
            return f"{broker.topic}/{quote(name, safe='')}"

        self._say = say
        self._own_topic = topic(kit.name) if kit.has_receivers else None
        self._senders = {topic(link.name): link.name for link in kit.links}
        self._received = {link.name: deque[tuple[float, Floats]](maxlen=KEPT) for link in kit.links}
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._connected, self._receive
        client.on_connect_fail = client.on_disconnect = self._lost
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.trusted_certificate or broker.certificate:
            try:
                context = ssl.create_default_context(cafile=broker.trusted_certificate)
                if broker.certificate:
                    password = broker.key_password or ""  # With none, OpenSSL would prompt.
                    context.load_cert_chain(broker.certificate, broker.private_key, password)
            except ssl.SSLError as error:
                raise InputError(f"The network's certificates cannot be used: {error}") from None
            client.tls_set_context(context)
        client.reconnect_delay_set(1, LONGEST_RETRY_SECONDS)
        client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
        client.loop_start()

    def send(self, sample: int, message: Floats) -> None:
        if self._own_topic:
            numbers = np.concatenate([[sample, message.shape[1]], message.ravel()])
            self._client.publish(self._own_topic, numbers.astype("<f8").tobytes())

    def before(self, sample: int) -> dict[str, Floats]:
        """Return each sender's latest message from before this sample."""
        each = ((name, one) for name, own in self._received.items() for one in own.copy())
        return {name: message for name, (sent, message) in each if sent < sample}

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._say(f"Refused: {reason}.")
            client.on_disconnect = None
            return
        client.on_disconnect = self._lost
        if isinstance(connection := client.socket(), socket.socket):
            # Small packets would otherwise wait up to 40 ms for each other.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for topic in self._senders:
            client.subscribe(topic)
        self._say("Connected.")

    def _lost(self, *_: Any) -> None:
        self._say("No connection.")

    def _receive(self, _client: Client, _data: Any, packet: MQTTMessage) -> None:
        with suppress(KeyError, ValueError, IndexError, OverflowError):
            numbers = np.frombuffer(packet.payload, "<f8")
            message = numbers[2:].reshape(-1, int(numbers[1]))
            self._received[self._senders[packet.topic]].append((numbers[0], message))
