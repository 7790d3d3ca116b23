"""A peer with the wrong key or password gets nothing, injects nothing, and is told so."""

import asyncio
import logging
import os
from contextlib import AsyncExitStack

import pytest
import zmq.auth

from chaoslink.errors import InputError
from chaoslink.stream.transports.address import parse_address
from chaoslink.stream.transports.credentials import own_keys, password, write_keys
from chaoslink.stream.transports.interface import TransportSettings, publisher, subscriber
from tests.broker import Broker, make_certificate
from tests.proxy import Proxy
from tests.streams import collect, repeating, until
from tests.system.processes import free_address

PASSWORD = "correct horse"


@pytest.fixture(autouse=True)
def keys(tmp_path, monkeypatch, caplog):
    """Keys in the working directory. No test here may log a secret."""
    monkeypatch.chdir(tmp_path)
    for variable in ("REPEATER_SECRET_KEY", "REPEATER_PASSWORD"):
        monkeypatch.delenv(variable, raising=False)
    caplog.set_level(logging.DEBUG)
    secrets = {
        name: zmq.auth.load_certificate(write_keys(tmp_path / name)[1])[1].decode()
        for name in ("sender", "friend", "stranger")
    }
    for name, word in {"right": PASSWORD, "wrong": "battery staple"}.items():
        (tmp_path / name).touch(0o600)
        (tmp_path / name).write_text(word + "\n")
    yield secrets
    logged = "".join(record.getMessage() for record in caplog.get_records("call"))
    assert not any(secret in logged for secret in (*secrets.values(), PASSWORD, "battery"))


def holding(name, **more):
    return TransportSettings(key=f"{name}.key_secret", **more)


SENDER = holding("sender", allow=["friend.key"])
FRIEND = holding("friend", peer_key="sender.key")


async def test_an_allowed_key_reads_what_an_eavesdropper_cannot():
    async with publisher(":0", SENDER) as out:
        with Proxy(parse_address(out.address).port) as tap:
            async with subscriber(f":{tap.port}", ["signal"], FRIEND) as incoming:
                await out.subscribed(1)
                await out.send("signal", [b"plain to see", bytes(1 << 20)])
                assert await collect(incoming, 2) == [b"plain to see", bytes(1 << 20)]
    assert b"CURVE" in tap.seen
    assert b"plain to see" not in tap.seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "reports"),
    [
        (holding("stranger", peer_key="sender.key"), ["refused this node's", "a subscriber's key"]),
        (holding("friend", peer_key="stranger.key"), ["handshake failed", "refused a subscriber"]),
        (TransportSettings(), ["handshake failed"]),
    ],
    ids=["unlisted key", "wrong publisher expected", "no key"],
)
async def test_a_refused_subscriber_gets_nothing_and_it_is_reported(settings, reports, caplog):
    async with (
        publisher(":0", SENDER) as out,
        subscriber(out.address, ["signal"], settings) as refused,
        subscriber(out.address, ["signal"], FRIEND) as friend,
        repeating(out, b"private"),
    ):
        await until(lambda: all(report in caplog.text for report in reports))
        await collect(friend, 20)
        assert await refused.receive(0.1) == []
        assert not refused.connected


@pytest.mark.slow
@pytest.mark.parametrize("impostor", [TransportSettings(), holding("stranger", allow=["."])])
async def test_an_impostor_injects_nothing_and_the_true_publisher_is_then_heard(impostor, caplog):
    address = free_address()
    async with subscriber(address, ["signal"], FRIEND) as incoming:
        async with publisher(address, impostor) as out, repeating(out, b"forged"):
            await until(lambda: "handshake failed" in caplog.text)
            assert await incoming.receive(0.3) == []
        async with publisher(address, SENDER) as out, repeating(out, b"true"):
            assert set(await collect(incoming, 3)) == {b"true"}


@pytest.mark.slow
async def test_a_refused_subscriber_gets_in_once_its_key_is_allowed(caplog):
    address = free_address()
    async with subscriber(address + "?peer_key=sender.key", ["signal"], holding("friend")) as sub:
        async with publisher(address, holding("sender")):
            await until(lambda: "refused this node's key" in caplog.text)
        async with publisher(address, SENDER) as out, repeating(out, b"welcome"):
            assert await collect(sub, 1)


async def test_one_key_from_the_environment_serves_a_group_and_no_one_else(keys, monkeypatch):
    monkeypatch.setenv("REPEATER_SECRET_KEY", keys["sender"])
    async with (
        publisher(":0") as out,
        subscriber(out.address) as member,
        subscriber(out.address, ["signal"], FRIEND) as other,
        repeating(out, b"ours"),
    ):
        assert await collect(member, 20)
        assert await other.receive(0.1) == []


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_secret_key_is_private_from_the_start_and_never_overwritten(tmp_path, keys, caplog):
    secret = tmp_path / "sender.key_secret"
    assert secret.stat().st_mode & 0o777 == 0o600
    assert keys["sender"] not in (tmp_path / "sender.key").read_text()
    with pytest.raises(InputError, match="exists"):
        write_keys(tmp_path / "sender")
    secret.chmod(0o644)
    assert own_keys(SENDER).secret.decode() == keys["sender"]
    assert "chmod 600" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_secrets_saved_on_windows_read_the_same(tmp_path, keys, encoding):
    for name in ("sender.key_secret", "right"):
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    assert own_keys(SENDER).secret.decode() == keys["sender"]
    assert password(TransportSettings(password_file="right")) == PASSWORD


def test_a_new_key_has_no_character_that_an_env_file_reads(tmp_path):
    texts = [write_keys(tmp_path / str(number))[1].read_text() for number in range(30)]
    assert len(set(texts)) == 30
    assert not set("$#!") & set("".join(texts))


@pytest.mark.parametrize("quote", ["", "'", '"'])
def test_an_older_key_with_a_dollar_is_read_whole_or_refused_with_the_remedy(quote, monkeypatch):
    key = "0$abc" * 8
    monkeypatch.setenv("REPEATER_SECRET_KEY", quote + key + quote)
    assert own_keys(TransportSettings()).secret.decode() == key
    monkeypatch.setenv("REPEATER_SECRET_KEY", quote + key.replace("$abc", "", 1) + quote)
    with pytest.raises(InputError, match="single quotes") as error:
        own_keys(TransportSettings())
    assert "abc" not in str(error.value)


def test_no_error_or_repr_quotes_a_secret(keys):
    assert keys["sender"] not in repr(own_keys(SENDER))
    with pytest.raises(InputError, match="cannot read the --key file") as error:
        own_keys(TransportSettings(key=keys["sender"]))
    assert keys["sender"] not in str(error.value)


@pytest.mark.parametrize(
    ("address", "values", "message"),
    [
        (":0", {"key": "sender.key"}, "holds no secret key"),
        (":0", {"allow": "friend.key"}, "add --key"),
        (":0", {"key": "sender.key_secret", "allow": "right"}, "holds no public key"),
        (":0", {"key": "sender.key_secret", "allow": "absent.key"}, "cannot read"),
        ("mqtt://127.0.0.1:1/t", {"password_file": "right"}, "add --username"),
        ("mqtt://me@127.0.0.1:1/t", {"password_file": "absent"}, "cannot read"),
        ("mqtts://127.0.0.1:1/t", {"tls_ca": "right"}, "PEM"),
        ("mqtts://127.0.0.1:1/t", {"tls_cert": "absent"}, "cannot read"),
    ],
)
async def test_unusable_credentials_are_refused_at_once(address, values, message):
    with pytest.raises(InputError, match=message):
        async with publisher(address, TransportSettings.parse(values)):
            pass


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, users={"node": PASSWORD}, tls=True) as running:
        yield running


def signing_in(broker, password_file, **more):
    values = {"username": "node", "password_file": password_file, "tls_ca": str(broker.certificate)}
    return TransportSettings(**values | more)


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{}, {"username": None, "password_file": None}])
async def test_a_wrong_password_gets_nothing_and_injects_nothing(broker, wrong, caplog):
    address, right = broker.address(), signing_in(broker, "right")
    wrong = signing_in(broker, **{"password_file": "wrong"} | wrong)
    async with AsyncExitStack() as stack:
        for settings, word in ((right, b"true"), (wrong, b"forged")):
            out = await stack.enter_async_context(publisher(address, settings))
            await stack.enter_async_context(repeating(out, word))
        member = await stack.enter_async_context(subscriber(address, ["signal"], right))
        refused = await stack.enter_async_context(subscriber(address, ["signal"], wrong))
        await until(lambda: caplog.text.count("refused the user name or password") == 2)
        assert set(await collect(member, 40)) == {b"true"}
        assert await refused.receive(0.1) == []


async def test_a_password_may_come_from_the_environment(broker, monkeypatch):
    monkeypatch.setenv("REPEATER_PASSWORD", PASSWORD)
    address = broker.address().replace("://", "://node@")
    async with publisher(address, TransportSettings(tls_ca=str(broker.certificate))) as out:
        await asyncio.wait_for(out.subscribed(0), 60)
    assert "u'node'" in broker.log


@pytest.mark.parametrize("fault", ["another signer", "system signers", "another name"])
async def test_a_broker_that_cannot_prove_itself_never_sees_the_password(
    broker, fault, tmp_path, caplog
):
    address, trusted = broker.address(), str(broker.certificate)
    if fault == "another name":
        address = address.replace("127.0.0.1", "localhost")
    else:
        trusted = str(make_certificate(tmp_path)[0]) if fault == "another signer" else None
    async with subscriber(address, ["signal"], signing_in(broker, "right", tls_ca=trusted)):
        await until(lambda: "certificate was refused" in caplog.text)
    assert "u'node'" not in broker.log
