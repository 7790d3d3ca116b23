"""The files of --state. One process holds the folder, and each file is replaced in one step.

lock          held while a process uses the folder
state.json    the format, a token for the MQTT session, and how far the output has got
HASH.topic    one for each topic; see records.py
"""

import hashlib
import json
import logging
import os
import secrets
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from chaoslink import drafts
from chaoslink.errors import InputError, printable

log = logging.getLogger(__name__)

FORMAT = 1

_BOOT = Path("/proc/sys/kernel/random/boot_id")  # Linux has a new one after each start
_APPENDING = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._index = path, path / "state.json"
        self.token = secrets.token_hex(16)
        self.sent = 0  # the number of the last message whose rows have all gone out
        self.has_lost_writes = False  # the machine went down while a process held the folder
        self._has_warned = False
        self._lock = FileLock(path / "lock", timeout=0)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._read_index()
            self._write_index(is_open=True)
        except Timeout:
            raise InputError(
                f"another process is using the state in {printable(path, 200)}; "
                "stop it, or give another --state"
            ) from None
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot keep the state in {printable(path, 200)} ({cause}); "
                "give --state a folder that can be written"
            ) from None

    def session(self, topic_filter: str) -> str:
        """Another filter gets another, since a session keeps its subscriptions."""
        return hashlib.sha256(f"{self.token} {topic_filter}".encode()).hexdigest()[:14]

    def files(self) -> list[Path]:
        return sorted(self.path.glob("*.topic"))

    def file(self, topic: str) -> Path:
        digest = hashlib.sha256(topic.encode(errors="replace")).hexdigest()
        return self.path / f"{digest[:32]}.topic"

    def mark_sent(self, number: int, is_open: bool = True) -> None:
        if number > self.sent or not is_open:
            self.sent = max(number, self.sent)
            try:
                self._write_index(is_open)
            except OSError as error:
                self._warn(error)

    def append(self, file: Path, record: bytes) -> bool:
        try:
            descriptor = os.open(file, _APPENDING)
            try:
                return os.write(descriptor, record) == len(record)
            finally:
                os.close(descriptor)
        except OSError as error:
            self._warn(error)
            return False

    def replace(self, file: Path, content: bytes) -> bool:
        try:
            with drafts.replacing(file, tidies=False) as draft:
                draft.write(content)
        except OSError as error:
            self._warn(error)
            return False
        return True

    def remove(self, file: Path) -> None:
        with suppress(OSError):
            file.unlink()

    def set_aside(self, file: Path, cause: object, consequence: str) -> None:
        names = (f"{file.name}.damaged{number or ''}" for number in range(1000))
        aside = next((own for own in map(file.with_name, names) if not own.exists()), file)
        with suppress(OSError):
            file.replace(aside)
        log.warning(
            "%s is damaged (%s), and was set aside as %s; %s",
            printable(file, 200), printable(cause), aside.name, consequence,
        )  # fmt: skip

    def close(self) -> None:
        self._lock.release()

    def _read_index(self) -> None:
        drafts.remove_abandoned(self.path)
        try:
            index = json.loads(self._index.read_bytes())
            if isinstance(index["format"], int) and index["format"] > FORMAT:
                raise InputError(
                    f"the state in {printable(self.path, 200)} has format {index['format']}, which "
                    "is newer than this release; upgrade, or give another --state"
                )
            match index:
                case {"format": 1, "token": str(token), "sent": int(sent), "boot": str(boot)}:
                    self.token, self.sent = token, sent
                    self.has_lost_writes = boot not in ("", _boot())
                case _:
                    raise ValueError("it lacks a key")
        except FileNotFoundError:
            pass
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError):
            self.set_aside(self._index, "it is no index", "a new MQTT session begins")
            self.has_lost_writes = True

    def _write_index(self, is_open: bool) -> None:
        boot = _boot() if is_open else ""
        index = {"format": FORMAT, "token": self.token, "sent": self.sent, "boot": boot}
        with drafts.replacing(self._index, tidies=False) as draft:
            draft.write(json.dumps(index).encode())

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "cannot write the state in %s (%s); the rows go on, but free some space before a "
                "restart", printable(self.path, 200), error.strerror,
            )  # fmt: skip


def _boot() -> str:
    try:
        return _BOOT.read_text().strip()
    except OSError:
        return "unknown"
