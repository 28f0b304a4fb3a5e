"""`commtopo run` as processes, against servers that each test starts on loopback."""

import asyncio
import json
import subprocess
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

import commtopo
from commtopo.equipment.opcua import Tags
from commtopo.equipment.rehearsal import LOOPBACK, MISSED_BEATS
from commtopo.equipment.site import read_site
from commtopo.plants.process.example import UNITS, Process
from commtopo.runtime.agent_file import read_kit
from tests.runtime.rig import PacedPlant, Plant

pytestmark = [
    pytest.mark.xdist_group("equipment"),
    pytest.mark.filterwarnings("ignore::commtopo.DataWarning"),
]
TANK = UNITS.index("tank")


@pytest.fixture(scope="module")
def design():
    mpc = commtopo.Mpc(controller="arx", input_limits=(0, 100))
    return commtopo.design(commtopo.example("loops"), mpc=mpc)


@pytest.fixture
def plant(design, tmp_path):
    return PacedPlant(design, tmp_path)


@pytest.mark.parametrize(
    ("section", "keys", "fault"),
    [
        ("plant", {"url": None}, "plant.url: fill it in"),
        ("plant", {"url": "opc.tcp://me:secret@127.0.0.1:1"}, "plant.url"),
        ("plant", {"password": "secret"}, "plant.password"),
        ("plant", {"password_variable": "secret"}, "is not set"),
        ("plant", {"certificate": "absent.pem"}, "is not a file"),
        ("plant", {"inputs": {}}, "must list those of 'reactor': u_reactor"),
        ("plant", {"heartbeat": "ns=2;s=y_reactor"}, "no other use"),
        (None, {"sample_time": 30}, "the log's, 60 s"),
        (None, {"network": None}, "needs a network"),
    ],
)
def test_a_fault_of_the_site_file_is_named_without_any_secret(plant, section, keys, fault):
    with pytest.raises(commtopo.InputError, match=fault) as raised:
        read_site(plant.edit("reactor", section, **keys), read_kit(plant.folder / "reactor.npz"))
    assert "secret" not in str(raised.value).replace("the secret itself", "").replace(
        str(plant.folder), ""
    )


def test_wrong_tags_are_all_named_before_anything_is_written(plant):
    async def scenario():
        inputs = {"u_tank": {"command": "ns=2;s=u_heater", "read_back": "ns=2;s=absent"}}
        plant.edit("tank", "plant", inputs=inputs, switch="ns=2;s=y_heater", heartbeat="no id")
        async with plant.serving():
            plant.start("tank", "--write")
            await plant.until(lambda: plant.processes["tank"].poll() is not None)

    asyncio.run(scenario())
    assert (plant.processes["tank"].returncode, np.any(plant.in_control)) == (2, False)
    faults = (
        "absent is no variable",
        "holds Double, and not Boolean",
        "may not be written",
        "not a node id",
    )
    assert all(fault in plant.said("tank") for fault in faults), plant.said("tank")


def test_a_slow_server_has_all_of_the_timeout_to_answer(plant):
    async def scenario():
        site = read_site(plant.folder / "tank.rehearsal.yaml", read_kit(plant.folder / "tank.npz"))
        tags = Tags(site.plant, timeout=10)
        async with plant.serving():
            await tags.open(to_write=False)
            plant.rehearsal.server.subscribe_server_callback(CallbackType.PreRead, dawdle)
            answers = [await tags.read([site.plant.switch]) for _ in range(3)]
            await tags.close()
        return answers

    async def dawdle(*_):
        await asyncio.sleep(1.2)  # The library's own probe would give up after a second.

    assert asyncio.run(scenario()) == [[1.0]] * 3


@pytest.mark.long
def test_an_agent_that_was_held_up_writes_nothing_until_it_has_caught_up(plant):
    async def scenario():
        async with plant.serving():
            plant.start("tank", "--write")
            await plant.until(lambda: plant.in_control[-1][TANK])
            start = len(plant.rows)
            plant.rehearsal.held_up = {plant.processes["tank"]}
            await plant.go_on(5)
            plant.rehearsal.held_up = set()
            await plant.go_on(4)
        return [has_control[TANK] for has_control in plant.in_control[start:]]

    # It wakes within the fifth sample, reads anew in the sixth, and acts in the seventh.
    assert asyncio.run(scenario()) == [0 < n < MISSED_BEATS or n >= 7 for n in range(1, 10)]


@pytest.mark.long
def test_it_writes_only_when_told_and_allowed_and_lets_go_when_it_should(plant):
    def has_control():
        return plant.in_control[-1][TANK]

    async def scenario():
        async with plant.serving():
            plant.start("tank", "--samples", "8")
            await plant.until(lambda: plant.processes["tank"].poll() == 0)
            await plant.set("allow_tank", False)
            plant.start("tank", "--write")
            await plant.until(lambda: "switch is off" in plant.said("tank"))
            await plant.go_on(3)
            assert not np.any(plant.in_control)
            assert not (await plant.rehearsal._read("asked_u")).any()
            await plant.set("allow_tank", True)
            await plant.until(has_control)
            await plant.go_on(1)
            await plant.set("y_tank", 43.0, ua.StatusCodes.UncertainSensorNotAccurate)
            await plant.go_on(3)
            # A slip of the sensor, far out of the log's range, which then mends.
            for _ in range(6):
                await plant.set(
                    "y_tank", 60 + np.random.default_rng(len(plant.rows)).normal(0, 0.1)
                )
                await plant.go_on(1)
            await plant.go_on(12)
            assert not has_control()
            assert "out_of_range" in plant.said("tank")
            await plant.set("allow_tank", False)
            await plant.go_on(3)
            await plant.set("allow_tank", True)
            await plant.until(has_control)
            plant.processes["tank"].terminate()
            await plant.until(lambda: plant.processes["tank"].poll() == 0)
            assert not (await plant.rehearsal._read("beat")).any()

    asyncio.run(scenario())
    log = pd.read_csv(plant.folder / "tank.rehearsal.csv")
    assert log["y_tank"].isna().sum() == 1
    assert log.query("control_tank == 'plant'")["asked_u_tank"].notna().any()


@pytest.mark.long
def test_it_logs_in_with_certificates_and_passwords_from_the_environment(design, tmp_path):
    plant = Plant(design, tmp_path)

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            return User(role=UserRole.User) if (username, password) == ("apc", "opc word") else None

    async def scenario():
        folder, uses = (
            plant.folder,
            [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
        )
        for name in ("server", "agent"):
            files = folder / f"{name}.pem", folder / f"{name}.der"
            await setup_self_signed_certificate(*files, "urn:commtopo", "localhost", uses, {})
        await (server := Server(user_manager=Users())).init()
        await server.load_certificate(str(folder / "server.der"))
        await server.load_private_key(str(folder / "server.pem"))
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        keys = {
            "certificate": "agent.der",
            "private_key": "agent.pem",
            "trusted_certificate": "server.der",
        }
        plant.edit("dryer", "plant", user="apc", password_variable="OPC", **keys)
        request = "req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.crt"
        request += f" -subj /CN=broker -addext subjectAltName=IP:{LOOPBACK}"
        subprocess.run(["openssl", *request.split()], cwd=folder, check=True, capture_output=True)
        plant.edit(
            "dryer", "network", user="apc", password_variable="MQTT", trusted_certificate="tls.crt"
        )
        with suppress(FileNotFoundError):  # Starting the broker then says what is missing.
            subprocess.run(
                ["mosquitto_passwd", "-c", "-b", "users", "apc", "mqtt word"],
                cwd=folder,
                check=True,
            )
        async with plant.serving(server):
            settings = "certfile tls.crt", "keyfile tls.key", "password_file users", "user root"
            plant.start_broker(*settings)
            plant.start("dryer", "--write", OPC="wrong", MQTT="wrong")
            await plant.until(lambda: plant.processes["dryer"].poll() == 2)
            assert "refused the agent" in plant.said("dryer")
            plant.start("dryer", "--write", OPC="opc word", MQTT="mqtt word")
            await plant.until(
                lambda: plant.in_control[-1].any() and "Network: Connected" in plant.said("dryer")
            )
            plant.processes["dryer"].terminate()
            await plant.until(lambda: plant.processes["dryer"].poll() == 0)

    asyncio.run(scenario())
    assert " word" not in plant.said("dryer").replace(str(plant.folder), "")


def in_one_process(design, in_control):
    """Return what `Plant` records, with each agent taking over at the same sample."""
    process, agents, sent, rows = Process(), list(map(design.controller, UNITS)), {}, []
    for sample, has_control in enumerate(in_control):
        measured, wanted = process.measured, process.set_points
        each = zip(agents, wanted, strict=True)
        asked = [a.step(sent, set_points={a.outputs[0]: r})[0] for a, r in each] if sent else np.nan
        process.advance(np.where(has_control, asked, np.nan))
        each = zip(agents, measured, process.valves, has_control, strict=True)
        if sample:  # A process spends its first sample connecting.
            sent = {a.name: a.observe([y], [u], sample=sample, in_control=c) for a, y, u, c in each}
        rows.append([process.valves, measured - wanted])
    return rows


def cost_of(rows):
    valves, errors = np.swapaxes(rows, 0, 1)
    spread = commtopo.example("process").std(numeric_only=True).to_numpy()
    return np.sum((np.c_[np.diff(valves, axis=0), errors[1:]] / spread) ** 2)


@pytest.mark.long
def test_five_processes_do_as_one_does_and_each_part_comes_back(plant, design):
    logs = [plant.folder / f"{unit}.rehearsal.csv" for unit in UNITS]

    def has_no_alarms():
        return all(plant.said(unit).rpartition("Alarms: ")[2].startswith("None") for unit in UNITS)

    def is_all_well():
        return plant.in_control[-1].all() and has_no_alarms()

    async def scenario():
        async with plant.serving():
            plant.start_broker()
            for unit in UNITS:
                await plant.set(f"allow_{unit}", False)
                plant.start(unit, "--write")
            await plant.go_on(5)
            await plant.until(has_no_alarms)
            plant.rehearsal.expects_messages = True
            # However soon the broker answered, the agents take over at the same sample.
            await plant.go_on(30 - len(plant.rows))
            for unit in UNITS:
                await plant.set(f"allow_{unit}", True)
            await plant.go_on(250)
            plant.rehearsal.expects_messages = False
            undisturbed = slice(len(plant.rows) - 250, len(plant.rows))
            # In a thread, since the server must go on answering.
            assert (await asyncio.to_thread(design.check, logs)).still_fits

            plant.processes["reactor"].kill()
            await plant.go_on(15)
            assert "link_down" in plant.said("cooler").rpartition("Alarms: ")[2]
            assert plant.in_control[-1].tolist() == [unit != "reactor" for unit in UNITS]
            plant.start("reactor", "--write")
            await plant.until(is_all_well)

            plant.processes["broker"].kill()
            await plant.go_on(15)
            assert (plant.in_control[-1].all(), is_all_well()) == (True, False)
            plant.start_broker()
            await plant.until(is_all_well)

            await plant.rehearsal.stop_server()
            await plant.go_on(15)
            assert not plant.in_control[-1].any()
            await plant.rehearsal.start_server()
            await plant.until(is_all_well)
            await plant.go_on(10)
        return undisturbed

    undisturbed = asyncio.run(scenario())
    taken_over = np.logical_or.accumulate(plant.in_control)
    alone, under_pi = (in_one_process(design, who) for who in (taken_over, taken_over & False))
    np.testing.assert_allclose(plant.rows[undisturbed], alone[undisturbed], atol=1e-9)
    assert cost_of(alone[undisturbed]) < 0.9 * cost_of(under_pi[undisturbed])
    assert cost_of(plant.rows) < cost_of(under_pi)
    subscribed = {
        line.split()[-3] for line in plant.said("broker").splitlines() if "(QoS 0)" in line
    }
    assert subscribed == {f"commtopo/{sender}" for sender, _ in design.links}
    assert json.loads((plant.folder / "tank.rehearsal.json").read_text())["must_wait"] is False
    assert max(design.check(logs).errors.values()) < 1.2
    assert len(commtopo.inspect(logs).agents) == 5
