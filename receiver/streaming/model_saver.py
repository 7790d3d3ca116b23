"""Keeps the file of --save-model up to date, so that even a killed node loses little."""

import logging
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from chaoslink import drafts
from chaoslink.errors import InputError, RunError, printable

if TYPE_CHECKING:
    from receiver.core import Receiver
    from receiver.estimators.protocol import Savable

log = logging.getLogger(__name__)


class ModelSaver:
    """With no path it does nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._latest: Savable | None = None
        self._saved: Savable | None = None
        self._writing = threading.Lock()
        self._warned = False
        if path:
            _require_writable(path)
            drafts.remove_abandoned(path.parent)

    def update(self, receiver: "Receiver | None") -> None:
        """Save a new model in a thread, so that a slow disk cannot hold up the stream."""
        model = receiver.model if self._path and receiver else None
        if model is not None and model is not self._latest:
            self._latest = model
            threading.Thread(target=self._save_or_warn, daemon=True).start()

    def finish(self, receiver: "Receiver | None") -> None:
        if self._path is None:
            return
        self._latest = (receiver and receiver.model) or self._latest
        if self._latest is None:
            log.warning("nothing was learned yet, so %s is not written", printable(self._path, 200))
        try:
            self._save(self._path)
        except InputError as error:
            raise RunError(str(error)) from None

    def _save_or_warn(self) -> None:
        try:
            if self._path:
                self._save(self._path)
        except InputError as error:
            if not self._warned:
                self._warned = True
                log.warning("%s", error)

    def _save(self, path: Path) -> None:
        with self._writing:
            if (model := self._latest) is not None and model is not self._saved:
                model.save(path)
                self._saved = model


def _require_writable(path: Path) -> None:
    """Refuse a bad path now, and not after hours of learning."""
    folder = next(place for place in path.absolute().parents if os.path.lexists(place))
    if os.path.isdir(path) or not (folder.is_dir() and os.access(folder, os.W_OK)):  # noqa: PTH112
        raise InputError(f"cannot write {printable(path, 200)}; choose another --save-model")
