"""What devices and terminals put around a reading: stamps, prompts, brackets and end marks."""

import re

# "[12:00:01.5] 7" and "12:00:01.5 -> 7" from serial terminals, and ESP-IDF's "I (1234) adc: 7".
_STAMP = re.compile(
    r"\[(\d[\d\-/.: T]{0,30}:[\d.:]{1,20})\]\s*|(\d[\d.:]{0,20}:[\d.]{1,20}) ->\s*"
    r"|[EWIDV] \((\d{1,12})\) "
)
_COLOURS = re.compile(r"\x1b\[[\d;]{0,20}[A-Za-z]")
_FRAME = re.compile(
    r"/\*(.*)\*/|<(.*)>|\{(.*)\}|\[([^\[\]]*\d[^\[\]]*)\]|\x02(.*)\x03"
    r"|b'(.*?)(?:\\r)?(?:\\n)?'"  # what Python prints for bytes
    r"|\$(.*?)(?:\*[0-9A-F]{2})?"  # NMEA, and plotters that copy it
    r"|>(?![-+.\d]+$)>?(.*)"  # a prompt; ">100" is a reading out of range
)
_TELEPLOT = re.compile(r">(\w[\w .]{0,40}):(?:(\d{4,20}):)?([^:§|]*)(?:§[^|]*)?(?:\|\w*)?")
# "*1,2#", "@1,2" and "1,2!". With no end mark, "#1,2" is a row that was commented out.
_NUMBERS = r"(?:[-+.\d][^\s,;*!#$@&~^]{0,40}+|[a-zA-Z/]{3,12}+)"
_MARKED = re.compile(
    rf"(?:[@*!#$&~^](?=.*[*!#$@&~^]$)|[@*&~^](?=.*[,;])|(?=.*[,;]))(?=.*\d)"
    rf"({_NUMBERS}(?:[,;] ?{_NUMBERS})*+)[*!#$@&~^]?"
)
_MARKS = frozenset("@*!#$&~^")
_LOGGER = re.compile(r"(?:DEBUG|INFO):[\w.]{1,60}:")  # Python's logging
_NUMPY = re.compile(r"\b(?:np\.(?:float|u?int)\d+|array)\(([^()]*)\)")
_OPENINGS = frozenset("/<{[\x02b$>(")


def split_stamp(line: str) -> tuple[str, str]:
    """The stamp that a terminal put before the line, if any, and the rest."""
    if "\x1b" in line:
        line = _COLOURS.sub("", line)
    if (":" in line or "(" in line) and (stamped := _STAMP.match(line)):
        return stamped[1] or stamped[2] or f"{stamped[3]} ms", line[stamped.end() :]
    if line.startswith(("INFO:", "DEBUG:")) and (logger := _LOGGER.match(line)):
        return "", line[logger.end() :]
    return "", line


def between_marks(line: str) -> str | None:
    """The numbers of a line that begins or ends with a mark of its device's choosing."""
    text = line.rstrip()
    has_mark = text[:1] in _MARKS or text[-1:] in _MARKS
    return marked[1] if has_mark and (marked := _MARKED.fullmatch(text)) else None


def unwrap(line: str, separator: str) -> tuple[str, str]:
    """The stamp that stands before the reading, if any, and the reading itself."""
    stamp, line = split_stamp(line)
    if separator != ";" and ";" in line:
        line = line.rstrip().removesuffix(";")
    if "(" in line:
        line = _NUMPY.sub(r"\1", line)
    if (line[:1] in _MARKS or line[-1:] in _MARKS) and (numbers := between_marks(line)):
        return stamp, numbers
    if line[:1] not in _OPENINGS:
        return stamp, line
    text = line.rstrip()
    if plotted := _TELEPLOT.fullmatch(text):
        return f"{plotted[2]} ms" if plotted[2] else stamp, f"{plotted[1]}:{plotted[3]}"
    if framed := _FRAME.fullmatch(text):
        return stamp, framed[framed.lastindex or 0]
    is_tuple = text[0] == "(" and text.find(")") == len(text) - 1 and separator in text
    return stamp, text[1:-1] if is_tuple else line  # "(0.25)" is a negative number
