"""Keys and passwords. They come from files or the environment, and no message quotes one."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from chaoslink.errors import InputError, printable
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.notices import ConnectionLog
from chaoslink.textfile import decode

SECRET_KEY_VARIABLE = "REPEATER_SECRET_KEY"
PASSWORD_VARIABLE = "REPEATER_PASSWORD"

_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
# In a .env file, and between a shell's double quotes, these start a variable, a comment and a
# recall of history. Doing without them costs a secret key 4 of its 256 bits.
_UNSAFE_IN_ENV = re.compile(rb"[$#!]")
_LARGEST_FILE = 1 << 16  # bytes; a key file has a few hundred


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)


def write_keys(stem: Path) -> tuple[Path, Path]:
    """Make STEM.key and STEM.key_secret, in the format of ZeroMQ's own certificates."""
    _require_curve()
    public, secret = (key.decode() for key in _new_pair())
    public_path, secret_path = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    text = f'curve\n    public-key = "{public}"\n'
    try:
        for path in (public_path, secret_path):
            if os.path.lexists(path):
                raise InputError(f"{printable(path)} exists; remove it or choose another name")
        public_path.parent.mkdir(parents=True, exist_ok=True)
        _create(secret_path, f'{text}    secret-key = "{secret}"\n', 0o600)
        _create(public_path, text, 0o644)
    except OSError as error:
        raise InputError(
            f"cannot write {printable(secret_path)}: {error.strerror}; choose another place"
        ) from None
    return public_path, secret_path


def own_keys(settings: TransportSettings) -> KeyPair | None:
    """This node's keys, or None if it is to talk in the clear."""
    if settings.key is not None:
        source, text = "the --key file", read_secret(settings.key, "--key")
    elif text := os.environ.get(SECRET_KEY_VARIABLE, "").strip():
        source = SECRET_KEY_VARIABLE
        # docker run --env-file hands on the quotes that Compose takes off.
        if bare := re.fullmatch(rf"""(["']?)({_Z85_KEY})\1""", text):
            text = f'secret-key = "{bare[2]}"'
    elif settings.allow or settings.peer_key:
        raise InputError("--allow and --peer-key need this node's own key; add --key")
    else:
        return None
    _require_curve()
    secret = _find_key(text, "secret")
    if secret is None:
        remedy = "use a .key_secret file from keygen"
        if source == SECRET_KEY_VARIABLE:
            remedy = "give it the key in a .key_secret file, in single quotes so that a $ survives"
        raise InputError(f"{source} holds no secret key; {remedy}")
    return KeyPair(zmq.curve_public(secret), secret)


def public_key(path: str, flag: str) -> bytes:
    key = _find_key(_read(path, flag), "public")
    if key is None:
        raise InputError(f"{printable(path)} holds no public key; give {flag} a .key file")
    return key


def allowed_keys(paths: tuple[str, ...]) -> set[bytes]:
    """The keys in these files, and in the .key files of these folders."""
    keys = set()
    for path in paths:
        files = sorted(Path(path).glob("*.key")) if os.path.isdir(path) else [Path(path)]  # noqa: PTH112
        if not files:
            raise InputError(f"{printable(path)} holds no .key file; make one with keygen")
        keys |= {public_key(str(file), "--allow") for file in files}
    return keys


def password(settings: TransportSettings) -> str | None:
    if settings.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    secret = read_secret(settings.password_file, "--password-file").strip("\r\n")
    if not secret:
        raise InputError("the --password-file is empty; write the password into it")
    return secret


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this build of pyzmq cannot encrypt; install its wheel with pip")


def _new_pair() -> tuple[bytes, bytes]:
    """One pair in 18 will do."""
    while True:
        public, secret = zmq.curve_keypair()
        if not _UNSAFE_IN_ENV.search(public + secret):
            return public, secret


def _create(path: Path, text: str, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)


def _find_key(text: str, kind: str) -> bytes | None:
    found = re.search(rf"""{kind}-key\s*=\s*["']({_Z85_KEY})["']""", text)
    if found is None:
        return None
    try:
        zmq.curve_public(found[1].encode())  # fails unless the text spells 32 bytes
    except zmq.ZMQError:
        return None
    return found[1].encode()


def read_secret(path: str, flag: str) -> str:
    text = _read(path, flag, quote=False)
    if os.name == "posix" and Path(path).stat().st_mode & 0o004:
        ConnectionLog(path).warn("every user can read this secret; run chmod 600 on it")
    return text


def _read(path: str, flag: str, quote: bool = True) -> str:
    """Without `quote` the path is not shown: it may be the secret itself, given by mistake."""
    name = f"the {flag} file" + (f" {printable(path)}" if quote else "")
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}; check its path") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{name} is too large to be a key or a password; check its path")
    return decode(data)
