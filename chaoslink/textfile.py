"""Reads small text files as editors on any platform save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from chaoslink.errors import InputError, printable

MAX_BYTES = 1_000_000  # no system file or scenario comes near, and TOML is slow to parse

_DEEPEST = 32  # tables and lists inside one another; far below Python's limit on recursion
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"(?:{_KEY_PART}){{{_DEEPEST}}}")

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def guess_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes, which may end inside a character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:  # ASCII in UTF-16 leaves every other byte zero
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """Text with plain line ends, whatever the encoding and line ends of the bytes."""
    text = data.decode(guess_encoding(data), errors="replace").lstrip("\ufeff")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: str | Path, what: str) -> str:
    """The text of a file; `what` names its kind in messages, as in "system file"."""
    name = f"the {what} {printable(path, 200)}"
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {name}: {cause}; check the path") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over {MAX_BYTES:,} bytes; check that it is the right file")
    return decode(data)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    # Text pasted from a web page brings no-break spaces, which TOML does not count as spaces.
    try:
        if _LONG_KEY.search(text):  # tomllib's time and memory grow with the square of its length
            raise RecursionError
        return _shallow(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        if "\u00a0" in text:
            return parse_toml(text.replace("\u00a0", " "), name)
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        curly = any(quote in text for quote in "“”‘’")
        remedy = 'use straight quotes (")' if curly else 'write lines as key = "text" or key = 1.5'
        if "\\" in text and re.search("escape|hex", str(cause), re.IGNORECASE):
            remedy = "put a path with backslashes in single quotes"
        raise InputError(f"{name} is not TOML: {printable(cause, 120)}; {remedy}") from None


def _shallow(table: dict[str, Any]) -> dict[str, Any]:
    """The table, if no later step can run out of stack on it."""
    level: list[Any] = [table]
    for _ in range(_DEEPEST):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise RecursionError
    return table


def read_toml(path: str | Path, what: str) -> dict[str, Any]:
    return parse_toml(read_text(path, what), f"the {what} {printable(path, 200)}")
