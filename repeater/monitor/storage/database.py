"""Opens the SQLite file of a record, and puts SQLite's errors into words.

Only SQLite ever opens the file. Closing any other descriptor of it would drop the locks of every
connection in the process, and another process could then delete a log that is still in use.

A record has a write-ahead log only while it is being written. In that mode even a reader must
make files beside it, which a read-only folder forbids.
"""

import os
import sqlite3
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path, PurePath
from urllib.parse import quote

from chaoslink.errors import InputError, RunError, printable

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"ChRp", "big")
LOCK_TIMEOUT = 10.0  # seconds to wait for a lock that another connection holds
ERRORS = (sqlite3.Error, UnicodeDecodeError)  # the second, when a message quotes damaged bytes
SIDE_FILES = ("-wal", "-shm", "-journal")  # what SQLite adds to a record's name
_READERS_LEAVE = 0.3  # seconds that a closing writer waits for readers, within a node's GRACE
_RETRY_INTERVAL = 0.01  # seconds
_LARGEST_DETACHED = 1 << 30  # bytes of a finished record that are worth copying, just in case
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_NO_ACCESS = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)
_OTHER_PATH = "choose another path with --out"
_OTHER_FILE = "give a file written by run, simulate or monitor"


def printable_path(path: Path) -> str:
    return printable(path, 300)


def result_code(error: Exception) -> int:
    """SQLite's primary result code."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def open_to_write(path: Path) -> sqlite3.Connection:
    """Create a record, or open one to add to it. An older format is upgraded, all or nothing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            raise _not_a_record(path, _OTHER_PATH)
        db = _connect(path, "mode=rwc")
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write {printable_path(path)}: {cause}; {_OTHER_PATH}") from None
    try:
        # The query first undoes a creation that was cut short, which leaves the file empty.
        if not db.execute("PRAGMA page_count").fetchone()[0] and not path.stat().st_size:
            db.executescript(
                f"PRAGMA page_size = 8192; BEGIN IMMEDIATE;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;"
                f"{_script('schema.sql')} {_upgrades(1)} COMMIT;"
            )
        _check_marks(db, path, _OTHER_PATH)
        if (version := format_version(db)) < FORMAT_VERSION:
            db.executescript(f"BEGIN IMMEDIATE; {_upgrades(version)} COMMIT;")
        db.executescript("PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = 16777216;")
        with unless_locked(db, _READERS_LEAVE):
            start_log(db)
    except (*ERRORS, InputError) as error:
        db.close()
        raise error if isinstance(error, InputError) else write_failure(path, error) from None
    return db


def start_log(db: sqlite3.Connection) -> None:
    """Write ahead, so that no reader holds up the writer. It waits for those that are reading."""
    if not is_logging(db):
        db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = NORMAL")


def is_logging(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA journal_mode").fetchone()[0] == "wal")


def end_log(db: sqlite3.Connection) -> None:
    """Make the record one plain file, unless another program keeps it open.

    All is committed by now, so a failure loses nothing.
    """
    deadline = time.monotonic() + _READERS_LEAVE
    with suppress(sqlite3.Error):
        while is_logging(db) and time.monotonic() < deadline:
            with unless_locked(db):  # SQLite itself does not wait for this lock
                db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                db.execute("PRAGMA journal_mode = DELETE").fetchall()
                return
            time.sleep(_RETRY_INTERVAL)


@contextmanager
def unless_locked(db: sqlite3.Connection, timeout: float = 0) -> Iterator[None]:
    """Abandon the block at a lock that another connection holds for more than so many seconds."""
    db.execute(f"PRAGMA busy_timeout = {timeout * 1000:.0f}")
    try:
        yield
    except sqlite3.OperationalError as error:
        if result_code(error) != sqlite3.SQLITE_BUSY:
            raise
    finally:
        db.execute(f"PRAGMA busy_timeout = {LOCK_TIMEOUT * 1000:.0f}")


def open_to_read(path: Path) -> sqlite3.Connection:
    """A view of the record as it is now, which a monitor that is still writing does not change."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise _not_a_record(path, _OTHER_FILE)
    except OSError as error:
        raise InputError(
            f"cannot read {printable_path(path)}: {error.strerror}; {_OTHER_FILE}"
        ) from None
    # Only a connection that may write tidies away SQLite's side files. Where they cannot be made,
    # in a read-only folder or on a full disk, no monitor is writing, and the file alone serves.
    modes = ["mode=rw" if os.access(path, os.W_OK) else "mode=ro"]
    if not _has_log(path):
        modes.append("immutable=1")
    for mode in modes:
        try:
            return _begin_reading(path, mode)
        except ERRORS as error:
            failure = read_failure(path, error)
            if result_code(error) == sqlite3.SQLITE_BUSY:  # then the file is anything but immutable
                break
    raise failure


def detached(db: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    """A temporary copy of a record, for a reader that takes its time.

    SQLite cannot recycle its log past an open reader, so the log would grow for as long. Nor
    could a monitor begin to add to a finished record.
    """
    if not _has_log(path) and path.stat().st_size > _LARGEST_DETACHED:
        return db
    copy = sqlite3.connect("")
    try:
        db.backup(copy)
    except sqlite3.Error:  # no room for a copy
        copy.close()
        return db
    db.close()
    return copy


def read_failure(path: Path, error: Exception) -> InputError:
    if result_code(error) == sqlite3.SQLITE_NOTADB:
        return _not_a_record(path, _OTHER_FILE)
    remedy = "if it is a copy, copy it again together with any -wal file beside it"
    if result_code(error) in (*_NO_ROOM, *_NO_ACCESS):
        remedy = "copy it and any -wal file beside it to a folder that has room and can be written"
    elif result_code(error) == sqlite3.SQLITE_BUSY:
        remedy = "close the program that has locked it"
    return InputError(f"cannot read {printable_path(path)}: {printable(error)}; {remedy}")


def write_failure(path: Path, error: Exception) -> InputError | RunError:
    if result_code(error) == sqlite3.SQLITE_NOTADB:
        return _not_a_record(path, _OTHER_PATH)
    cannot = f"cannot write {printable_path(path)}"
    if result_code(error) in _NO_ROOM:
        return RunError(
            f"{cannot}: the disk is full or failing ({error}); what was recorded so far is kept; "
            "free some space, or record less with --keep"
        )
    if result_code(error) == sqlite3.SQLITE_BUSY:
        return RunError(f"{cannot}: another program keeps it locked; end its query or transaction")
    kind = InputError if result_code(error) in _NO_ACCESS else RunError
    return kind(f"{cannot}: {error}; {_OTHER_PATH}")


def format_version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _script(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _upgrades(version: int) -> str:
    """The SQL that takes a record of this format to the present one."""
    later = range(version + 1, FORMAT_VERSION + 1)
    return "".join(f"{_script(f'upgrade-{n}.sql')} PRAGMA user_version = {n};" for n in later)


def file_uri(absolute: PurePath) -> str:
    """Not pathlib's, which makes the host of a Windows share an authority that SQLite refuses."""
    name = quote(os.fsencode(absolute.as_posix()), safe="/:")
    return f"file://{name}" if name.startswith("/") else f"file:///{name}"


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    """By URI, since SQLite gives a meaning of its own to names such as :memory: and file:x."""
    uri = f"{file_uri(path.resolve())}?{mode}"
    return sqlite3.connect(
        uri, timeout=LOCK_TIMEOUT, uri=True, isolation_level=None, check_same_thread=False
    )


def _begin_reading(path: Path, mode: str) -> sqlite3.Connection:
    db = _connect(path, mode)
    try:
        db.executescript("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF; BEGIN")
        _check_marks(db, path, _OTHER_FILE)
        db.execute("SELECT count(*) FROM sessions")
    except BaseException:
        db.close()
        raise
    return db


def _has_log(path: Path) -> bool:
    log = Path(f"{path.resolve()}-wal")
    try:
        return log.stat().st_size > 0
    except OSError:
        return False


def _not_a_record(path: Path, remedy: str) -> InputError:
    return InputError(f"{printable_path(path)} is not a record; {remedy}")


def _check_marks(db: sqlite3.Connection, path: Path, remedy: str) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_record(path, remedy)
    if not 1 <= (version := format_version(db)) <= FORMAT_VERSION:
        raise InputError(
            f"{printable_path(path)} is a record of format {version}, and this version knows "
            f"those up to {FORMAT_VERSION}; upgrade chaos-repeater"
        )
