"""What `ping` printed, as a loss trace: Linux, macOS and BSD, BusyBox, and Windows."""

import re
from collections.abc import Iterable, Iterator

_MOST_PACKETS = 16_000_000  # as many as the largest plain trace holds
_WRAP = 1 << 16  # ICMP's sequence number has 16 bits
_LATEST_REPLY = 1000  # packets; a number further back has wrapped, after a long outage
_LONGEST_LINE = 500  # characters searched; ping's lines are far shorter
_OPENING = 20_000  # characters in which a log shows what it is

_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq[= ]|seq=)(\d{1,9})\b")
# It starts as "64 bytes from" does, or has a time to live, which no language translates.
_REPLY = re.compile(r"\b\d+ [^\W\d]+ [^\W\d]+ \S.*[:,] (?:icmp_[sr]eq|seq)=|eq=\d+ (?:ttl|hlim)=")
_HEADING = re.compile(r"\bPING6?[ (]")
# Linux's own ping counts from 1, and has no colon before the size.
_COUNTS_FROM_ZERO = re.compile(r"PING6\(|: \d+ data bytes")
_SUMMARY = re.compile(r"\b(\d{1,9}) packets transmitted")
# Windows numbers nothing and translates every word, but only a reply has a time.
_WINDOWS_REPLY = re.compile(r"\S.*: .*[^\s=][=<]\d+ ?(?:ms|мс|\S\S TTL)", re.IGNORECASE)


def parse_ping(text: str) -> bytes | None:
    """1 for each lost packet and 0 for each answered one, or None if this is no log of ping."""
    opening = [line for line in _lines(text[:_OPENING]) if not line.startswith("#")]
    if any(_SEQUENCE.search(line) or _HEADING.match(line) for line in opening):
        return _numbered(_lines(text))
    if any(line.startswith("Pinging ") or _WINDOWS_REPLY.match(line) for line in opening):
        return bytes(_unnumbered(_lines(text)))
    return None


def _lines(text: str) -> Iterator[str]:
    return (line[:_LONGEST_LINE].rstrip() for line in text.splitlines())


def _numbered(lines: Iterable[str]) -> bytes:
    """Replies may come late or twice. Only the summary shows the losses after the last one."""
    lost = bytearray()
    start = 0  # the place of this run's first packet; a log may hold several runs
    first: int | None = None  # that packet's number
    for line in lines:
        if _HEADING.search(line):
            start, first = len(lost), 0 if _COUNTS_FROM_ZERO.search(line) else 1
        elif summary := _SUMMARY.search(line):
            if first in (0, 1, None):  # else the log's beginning was cut off
                _lengthen(lost, start + int(summary[1]))
            start, first = len(lost), None
        elif found := _SEQUENCE.search(line):
            number = int(found[1])
            if first is None or (len(lost) == start and number < first):
                first = number
            latest = max(len(lost) - 1, start)
            step = (start + number - first - latest) % _WRAP
            place = latest + step
            if step > _WRAP - _LATEST_REPLY and (place := place - _WRAP) < start:
                continue  # a late answer to a packet from before the log
            _lengthen(lost, place + 1)
            if _REPLY.search(line) and "BAD CHECKSUM" not in line:
                lost[place] = 0
    return bytes(lost)


def _lengthen(lost: bytearray, length: int) -> None:
    if length > _MOST_PACKETS:
        raise ValueError(f"it counts over {_MOST_PACKETS:,} packets; shorten it")
    lost += b"\1" * (length - len(lost))


def _unnumbered(lines: Iterable[str]) -> Iterator[bool]:
    """A failure is a sentence, such as "Request timed out." The statistics are indented."""
    for line in lines:
        if _WINDOWS_REPLY.match(line):
            yield False
        elif line.endswith((".", "。")) and not line.startswith((" ", "#", "(c)")):
            yield True
