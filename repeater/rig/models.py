"""The models that a scenario's relays and receivers use: equations, or what was learned."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from chaoslink.dynamics.reading.source import label
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, printable
from chaoslink.learned import ONLINE, is_learned, read_archive
from receiver.settings import ReceiverSettings


def model_texts(settings: ReceiverSettings) -> dict[str, str]:
    """The text of the model that a receiver reads, by its name. Reading it checks it.

    For a learned model the text is a line with its digest, and so changes whenever the file does.
    """
    if not is_learned(settings.system):
        return {label(settings.system): load_system(settings.system, settings.parameters).text}
    path = settings.start_from if settings.system.lower() == ONLINE else Path(settings.system)
    if path is None or (path == settings.save_model and not path.exists()):
        return {}
    read_archive(path)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    return {str(path): f"# A learned model, with the SHA-256 {digest}\n"}


def refuse_shared_model_file(receivers: Iterable[ReceiverSettings]) -> None:
    for path, count in Counter(settings.save_model for settings in receivers).items():
        if path and count > 1:
            raise InputError(
                f"{count} nodes would save their models to {printable(path, 200)}; name one node, "
                "as in --set relay-1.save_model=FILE"
            )
