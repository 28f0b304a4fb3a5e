"""A site file: where one agent finds its plant and the other agents."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo

from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.runtime.kit import Kit


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return (info.context or Path()) / path


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"{path} is not a file")
    return path


def _secret(variable: str) -> str:
    if variable not in os.environ:
        raise ValueError("names a variable that is not set. Keep the secret itself out of the file")
    return os.environ[variable]


Located = Annotated[Path, AfterValidator(_beside_the_file)]
Existing = Annotated[Located, AfterValidator(_existing)]
Secret = Annotated[str, AfterValidator(_secret)]
AboveZero = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class Login(Keys):
    user: str | None = None
    password: Secret | None = Field(None, alias="password_variable", repr=False)
    certificate: Existing | None = None
    private_key: Existing | None = None
    key_password: Secret | None = Field(None, alias="key_password_variable", repr=False)
    trusted_certificate: Existing | None = None


class OutputTags(Keys):
    reading: str
    set_point: str


class InputTags(Keys):
    command: str
    read_back: str


class OpcUa(Login):
    url: Annotated[str, Field(pattern=r"^opc\.tcp://[^@/]+:\d+(/.*)?$")]
    application_uri: str = "urn:commtopo"
    switch: str
    heartbeat: str
    outputs: dict[str, OutputTags]
    inputs: dict[str, InputTags]
    shared: dict[str, str]


class Broker(Login):
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(gt=0, lt=65536)]
    topic: Annotated[str, Field(pattern=r"^[^#+]+$")] = "commtopo"


class Site(Keys):
    sample_time: AboveZero
    speed: AboveZero = 1
    log: Located
    log_shared: bool = True
    state: Located
    plant: OpcUa
    network: Broker | None = None


def read_site(path: Path, kit: Kit) -> Site:
    try:
        site = Site.model_validate(yaml.safe_load(path.read_bytes()), context=path.parent)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except ValidationError as error:
        faults = [
            f"{'.'.join(map(str, one['loc'])) or 'the file'}: "
            + ("fill it in" if one["input"] is None else one["msg"].removeprefix("Value error, "))
            for one in error.errors()
        ]
        raise InputError(f"{path}: {'; '.join(faults)}.") from None
    if fault := _fault(site, kit):
        raise InputError(f"{path}: {fault}.")
    return site


def _fault(site: Site, kit: Kit) -> str | None:
    plant = site.plant
    for key in ("inputs", "outputs", "shared"):
        if set(getattr(plant, key)) != set(names := getattr(kit, key)):
            return f"plant.{key} must list those of {kit.name!r}: {some_of(names, 30) or 'none'}"
    written = [plant.heartbeat, *(one.command for one in plant.inputs.values())]
    read = [plant.switch, *(tag for one in plant.outputs.values() for tag in vars(one).values())]
    if len({*written}) < len(written) or {*written} & {*read, *plant.shared.values()}:
        return "a tag that is written must have no other use"
    files = [plant.certificate, plant.private_key, plant.trusted_certificate]
    if any(files) and not all(files):
        return "plant.certificate, private_key and trusted_certificate go together"
    if kit.sample_seconds and abs(site.sample_time / kit.sample_seconds - 1) > 0.01:
        return f"sample_time must be the log's, {kit.sample_seconds:g} s"
    if kit.links and not site.network:
        return f"{kit.name!r} has senders, so it needs a network"
    return None


def site_template(kit: Kit, stem: str, *, log_shared: bool, **filled: Any) -> str:
    """Return the text, in which what is not `filled` and has no sound default is null."""

    def line(key: str, value: Any, comment: str, indent: int = 1) -> str:
        text = _as_yaml({key: filled.get(key, value)})[1:-1]
        return f"{'  ' * indent}# {comment}\n{'  ' * indent}{text}\n"

    def tag(name: str) -> str:
        return f"ns=2;s={name}"

    def by_name(key: str, tags: Mapping[str, Any], comment: str) -> str:
        rows = "".join(f"    {_as_yaml({name: own})[1:-1]}\n" for name, own in tags.items())
        return f"  # {comment}\n  {key}:{'' if tags else ' {}'}\n{rows}"

    def login(trusted: str) -> str:
        return (
            "  # A variable is one of the environment, which holds the secret.\n"
            "  user: null\n  password_variable: null\n"
            "  certificate: null\n  private_key: null\n  key_password_variable: null\n"
            + line("trusted_certificate", None, trusted)
        )

    outputs = {y: {"reading": tag(y), "set_point": tag(f"sp_{y}")} for y in kit.outputs}
    inputs = {u: {"command": tag(f"asked_{u}"), "read_back": tag(u)} for u in kit.inputs}
    parts = [
        "# For `commtopo run`. Give the addresses and the tags. Paths start from this folder.\n",
        line("sample_time", kit.sample_seconds, "In seconds, as in the design's log.", 0),
        line("speed", 1, "Only for a simulator that runs so many times faster than life.", 0),
        line("log", f"{stem}.csv", "Gets a row at each sample.", 0),
        line("log_shared", log_shared, "Logs are joined only if just one has these signals.", 0),
        line("state", f"{stem}.json", "The agent's memory, for a restart.", 0),
        "\nplant:\n",
        line("url", None, "The OPC UA server, as opc.tcp://HOST:PORT."),
        login("The server's own. With these three files, the connection is encrypted."),
        line("application_uri", "urn:commtopo", "As in the certificate."),
        line("switch", tag(f"allow_{kit.name}"), "A Boolean that lets the agent take over."),
        line("heartbeat", tag(f"beat_{kit.name}"), "Counts while it is in control, and else is 0."),
        by_name("outputs", outputs, "Numbers that are read."),
        by_name("inputs", inputs, "The command is written, as a Float or a Double."),
        by_name("shared", {name: tag(name) for name in kit.shared}, "With any disturbances."),
    ]
    if kit.links or kit.has_receivers:
        parts += [
            "\nnetwork:\n",
            line("host", None, "The MQTT broker."),
            line("port", None, "Usually 1883, or 8883 with TLS."),
            line("topic", "commtopo", "Each agent sends on TOPIC/AGENT."),
            login("The authority that signed the broker's certificate. It turns on TLS."),
        ]
    return "".join(parts)


def _as_yaml(value: Mapping[str, Any]) -> str:
    return yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=2**30).strip()
