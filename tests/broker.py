"""A real mosquitto on a free loopback port.

with Broker(tmp_path) as broker:
    address = broker.address("chaos/signal")
    broker.stop()
    broker.start()
"""

import getpass
import socket
import subprocess
import tempfile
from pathlib import Path

from tests import needs
from tests.system.processes import free_port, wait_until


class Broker:
    """`users` maps names to passwords. With `tls`, `certificate` is the file to trust.

    `tls="authority"` has the broker's certificate signed by another, and made out to localhost.
    """

    def __init__(self, directory, *, users=None, tls=False, started=True, config=()):
        self.port = free_port()
        self._program = needs.program("mosquitto")
        self._directory = Path(tempfile.mkdtemp(prefix="broker", dir=directory))
        self._started = started
        self._process = None
        self.certificate = None
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read its files
            "set_tcp_nodelay true",
            f"allow_anonymous {'false' if users else 'true'}",
            f"listener {self.port} 127.0.0.1",
            *config,  # after the listener, to which some of it applies
        ]
        if users:
            passwords = self._directory / "passwords"
            passwords.touch(0o600)
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([needs.program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if tls:
            self.certificate, key = make_certificate(self._directory)
            own = self.certificate
            if tls == "authority":
                self.certificate, own = _sign(self._directory, key)
            lines += [f"certfile {own}", f"keyfile {key}"]
        (self._directory / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        if self._started:
            self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def address(self, topic="chaos/signal"):
        return f"{'mqtts' if self.certificate else 'mqtt'}://127.0.0.1:{self.port}/{topic}"

    @property
    def log(self):
        return (self._directory / "log").read_text()

    def start(self):
        with (self._directory / "log").open("ab") as log:
            command = [self._program, "-c", self._directory / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._listening, "the broker's port")

    def stop(self):
        """Without warning, as in a crash."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def shut_down(self):
        """In good order, so that a broker with persistence saves its sessions."""
        self._process.terminate()
        self._process.wait()

    def _listening(self):
        assert self._process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def make_certificate(directory):
    """A self-signed certificate for 127.0.0.1 alone, and its key."""
    certificate, key = directory / "certificate.pem", directory / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = "-subj /CN=test-broker -addext subjectAltName=IP:127.0.0.1"
    options = [*f"{request} {names}".split(), "-out", certificate, "-keyout", key]
    subprocess.run([needs.program("openssl"), *options], check=True, capture_output=True)
    return certificate, key


def _sign(directory, key):
    """An authority, and its certificate for that key, with no extension that OpenSSL leaves out."""
    for command in (
        "req -new -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=lab -keyout ca.key -out ca.crt",
        f"req -new -key {key.name} -subj /CN=localhost -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 2 -out broker.crt",
    ):
        words = [needs.program("openssl"), *command.split()]
        subprocess.run(words, cwd=directory, check=True, capture_output=True)
    return directory / "ca.crt", directory / "broker.crt"
