"""The folder that keeps compiled kernels and studies of systems. Everything works without it."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_PATIENCE = 180  # seconds to wait for another process's compilation before doing it here too


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _place() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    usual = Path(base or os.path.expanduser("~/.cache"), "chaos-repeater")  # noqa: PTH111
    return Path(os.environ.get("REPEATER_CACHE") or usual).absolute()


@cache
def folder() -> Path | None:
    """REPEATER_CACHE or the user's cache. None if it cannot be written to; it is still read."""
    with suppress(OSError):
        _place().mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=_place()).close()
        return _place()
    return None


def save(name: str, text: str) -> Path | None:
    """Write a file so that no reader sees a part of it. None if that is not possible."""
    if (home := folder()) is None:
        with suppress(OSError, ValueError):
            return _place() / name if (_place() / name).read_text("utf-8") == text else None
        return None
    draft = home / f"{name}.{os.urandom(6).hex()}.draft"
    try:
        draft.write_text(text, encoding="utf-8")
        # numba drops its cache when the source's time changes, as in a rewrite or an image layer.
        os.utime(draft, (1e9, 1e9))
        return draft.replace(home / name)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return None


def holds(name: str) -> bool:
    return os.path.exists(_place() / name)  # noqa: PTH110 (never raises)


def discard(pattern: str) -> None:
    if home := folder():
        for path in home.glob(pattern):
            with suppress(OSError):
                path.unlink()


def remember(name: str, compute: Callable[[], Any]) -> Any:
    """The JSON value saved under this name, computed and saved if it is absent or damaged."""
    with suppress(OSError, ValueError):
        return json.loads((_place() / f"{name}.json").read_bytes())
    text = json.dumps(compute())
    save(f"{name}.json", text)
    return json.loads(text)


@contextmanager
def turn(name: str) -> Iterator[None]:
    """Let one process at a time do a piece of work, so that the others find it done."""
    with claim(name, _PATIENCE):
        yield


@contextmanager
def claim(name: str, timeout: float = 0) -> Iterator[bool]:
    """Gives whether this process has the name to itself, after waiting so long at most."""
    from filelock import FileLock

    with ExitStack() as stack:
        held = False
        if home := folder():
            with suppress(OSError, NotImplementedError):  # a timeout is an OSError too
                stack.enter_context(FileLock(home / f"{name}.lock", timeout=timeout))
                held = True
        yield held
