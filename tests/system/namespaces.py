"""Two hosts of a test's own, in network namespaces, joined by a cable that drops packets."""

import os
import secrets
import subprocess
from contextlib import closing

import numpy as np

from tests import needs

NEAR, FAR = "10.77.0.1", "10.77.0.2"
_PATTERN = 20_000  # packets, after which the same ones are dropped again


class LossyCable(closing):
    """`near` and `far` are what to put before a command to run it on that host."""

    def __init__(self, loss, seed=0):
        super().__init__(self)
        self._ip, nft = needs.program("ip"), needs.program("nft")
        self._names = [f"chaos-{os.getpid()}-{secrets.token_hex(3)}" for _ in range(2)]
        self.near, self.far = ((self._ip, "netns", "exec", name) for name in self._names)
        try:
            self._connect()
            for number, host in enumerate((self.near, self.far) if loss else ()):
                rules = _rules(loss, np.random.default_rng([seed, number]))
                subprocess.run([*host, nft, "-f", "-"], input=rules, text=True, check=True)
        except subprocess.CalledProcessError as error:
            self.close()
            needs.missing(f"network namespaces with nftables need root: {error}")

    def _connect(self):
        for name in self._names:
            self._run("netns", "add", name)
        near, far = self._names
        self._run("-n", near, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", far)
        for name, address in zip(self._names, (NEAR, FAR), strict=True):
            self._run("-n", name, "address", "add", f"{address}/24", "dev", "cable")
            for device in ("lo", "cable"):
                self._run("-n", name, "link", "set", device, "up")

    def move_near_host(self, address):
        self._run("-n", self._names[0], "address", "flush", "dev", "cable")
        self._run("-n", self._names[0], "address", "add", f"{address}/24", "dev", "cable")

    def _run(self, *arguments):
        subprocess.run([self._ip, *arguments], check=True, capture_output=True)

    def close(self):
        for name in self._names:
            subprocess.run([self._ip, "netns", "delete", name], check=False, capture_output=True)


def _rules(loss, random):
    """nftables' own random numbers take no seed, so it counts packets and looks each one up."""
    dropped = ", ".join(map(str, np.flatnonzero(random.random(_PATTERN) < loss)))
    return f"""table ip lossy {{
        chain arriving {{
            type filter hook input priority 0
            iifname "cable" numgen inc mod {_PATTERN} {{ {dropped} }} drop
        }}
    }}
    """
