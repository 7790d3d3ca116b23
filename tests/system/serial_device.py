"""A device on a pseudo-terminal that can be unplugged. Its path is a link, as in /dev/serial."""

import os
import time
from contextlib import closing

from tests.system.processes import wait_until


class Device(closing):
    def __init__(self, path):
        super().__init__(self)
        self.path, self.address = path, f"serial://{path}?baud=115200"
        self._device = None
        self.plug_in()

    def plug_in(self):
        import tty

        self._device, self._port = os.openpty()
        tty.setraw(self._port)
        self.path.symlink_to(os.ttyname(self._port))

    def write(self, text):
        rest = memoryview(text if isinstance(text, bytes) else text.encode())
        while rest:
            rest = rest[os.write(self._device, rest) :]

    def write_paced(self, lines, interval):
        start = time.monotonic()
        for number, line in enumerate(lines):
            time.sleep(max(0, start + number * interval - time.monotonic()))
            self.write(line)

    def unplug(self):
        """Only once all is read, since a pseudo-terminal discards the rest."""
        import select

        time.sleep(0.1)
        wait_until(lambda: not select.select([self._port], [], [], 0)[0], "the port to be read")
        self.close()

    def close(self):
        if self._device is not None:
            self.path.unlink()
            os.close(self._device)
            os.close(self._port)
            self._device = None
