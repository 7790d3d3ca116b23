"""Nodes with the wrong key or password, beside nodes with the right ones."""

import psutil
import pytest
import zmq.auth

from tests.broker import Broker
from tests.system.outside import Rows, last_row
from tests.system.processes import free_address

PASSWORD, WRONG = "correct horse", "battery staple"


def receiving(processes, name, address, *flags, **options):
    return processes.repeater("receive", "--from", address, "--out", name, *flags, **options)


def assert_kept(secrets, nodes, directory):
    """Stops the nodes. No secret is in a command line, a log or a record."""
    shown = " ".join(word for node in nodes for word in psutil.Process(node.pid).cmdline()).encode()
    assert [node.stop() for node in nodes] == [0] * len(nodes)
    files = [*directory.glob("process-logs/*"), *directory.glob("record.db*")]
    shown += b"".join(file.read_bytes() for file in files)
    assert not [secret for secret in secrets if secret in shown]


@pytest.mark.slow
def test_over_zeromq_only_the_listed_keys_read_and_only_the_true_sender_is_heard(
    processes, tmp_path
):
    names = ("sender", "friend", "stranger")
    assert processes.run("keygen", *names).wait() == 0
    secrets = [zmq.auth.load_certificate(tmp_path / f"{name}.key_secret")[1] for name in names]
    address, telemetry = free_address(), free_address()
    friendly = ("--key", "friend.key_secret", "--peer-key", "sender.key")
    friend = receiving(processes, "friend.csv", address, *friendly)
    friend.wait_for("ready")

    impostor = processes.repeater(
        "send", "--to", address, "--key", "stranger.key_secret", "--allow", "friend.key"
    )
    impostor.wait_for("publishing")
    impostor.wait_for("refused a subscriber")
    friend.wait_for("handshake failed")
    assert impostor.stop() == 0
    assert len(Rows.read(tmp_path / "friend.csv").seq) == 0

    sender = processes.repeater(
        *("send", "--to", address, "--telemetry", telemetry, "--allow", "friend.key"),
        *("--rate", 5000),
        env={"REPEATER_SECRET_KEY": secrets[0].decode()},
    )
    monitor = processes.repeater("monitor", "--from", telemetry, "--out", "record.db", *friendly)
    strange = ("--key", "stranger.key_secret", "--peer-key", "sender.key")
    stranger = receiving(processes, "stranger.csv", address, *strange)
    stranger.wait_for("refused this node's key")
    stranger.wait_for("ready")
    sender.wait_for("refused a subscriber's key")
    monitor.wait_for("recording")
    friend.wait_until(lambda: last_row(tmp_path / "friend.csv")[1], "lock")
    assert_kept(secrets, [sender, monitor, friend, stranger], tmp_path)
    assert len(Rows.read(tmp_path / "stranger.csv").seq) == 0


@pytest.mark.slow
def test_over_mqtt_a_wrong_password_neither_reads_nor_writes(processes, tmp_path):
    (tmp_path / "password").touch(0o600)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    with Broker(tmp_path, users={"node": PASSWORD}, tls=True) as broker:
        address, telemetry = broker.address(), broker.address("telemetry")
        user = ("--username", "node", "--tls-ca", broker.certificate)
        right, wrong = (*user, "--password-file", "password"), {"REPEATER_PASSWORD": WRONG}
        friend = receiving(processes, "friend.csv", address, *right)
        stranger = receiving(processes, "stranger.csv", address, *user, env=wrong)
        forger = processes.repeater("send", "--to", address, "--dt", 0.02, *user, env=wrong)
        monitor = processes.repeater("monitor", "--from", telemetry, "--out", "record.db", *right)
        for node in (stranger, forger):
            node.wait_for("refused the user name or password")
        for node, word in ((friend, "ready"), (stranger, "ready"), (forger, "publishing")):
            node.wait_for(word)
        monitor.wait_for("recording")
        assert len(Rows.read(tmp_path / "friend.csv").seq) == 0

        sender = processes.repeater(
            *("send", "--to", address, "--telemetry", telemetry, "--rate", 5000, *user),
            env={"REPEATER_PASSWORD": PASSWORD},
        )
        friend.wait_until(lambda: last_row(tmp_path / "friend.csv")[1], "lock")
        nodes = [sender, forger, monitor, friend, stranger]
        assert_kept([PASSWORD.encode(), WRONG.encode()], nodes, tmp_path)
    rows = Rows.read(tmp_path / "friend.csv")
    assert abs(rows.t - 0.01 * rows.seq).max() < 1e-6  # the forger's clock is another
    assert len(Rows.read(tmp_path / "stranger.csv").seq) == 0
