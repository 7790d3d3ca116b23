"""What a live sensor tells its user: the choices that were made, and the lines that were bad."""

import logging
from collections.abc import Iterator, Sequence

from chaoslink.errors import printable
from sender.live.readings import ReadingParser, Trial
from sender.parsing.cells import EMPTY, TEXT
from sender.parsing.dialect import may_have_decimal_comma, reads_either_way
from sender.parsing.series import shown_word

log = logging.getLogger("sender.live.core")  # the released name, by which programs filter it

_MOST_MESSAGES = 8  # of each kind; a garbled stream must not fill the log
_SHORT_LIST = 4  # values; so few may be channels rather than a block


class SensorLog:
    """Says each thing once. Bad lines cannot crowd out the notices."""

    def __init__(self) -> None:
        self._causes: set[str] = set()
        self._notices: set[str] = set()

    def warn(self, cause: str, message: str) -> None:
        _once(self._causes, cause, message)

    def notify(self, message: str) -> None:
        _once(self._notices, message, message)


def _once(said: set[str], key: str, message: str) -> None:
    if key not in said and len(said) < _MOST_MESSAGES:
        said.add(key)
        log.warning("%s", message)


def choices(trial: Trial, tags: Sequence[int], parser: ReadingParser) -> Iterator[str]:
    """What was taken where something else could have been."""
    fields, (value, mark, _, _) = trial.fields, trial.choice
    filled = [place for place, kind in enumerate(fields.kinds) if kind not in (TEXT, EMPTY)]
    unused = [fields.name(place) for place in filled if place not in (value, mark)]
    words = " ".join(printable(shown_word(fields.row.cells[place]), 40) for place in tags)
    if fields.is_relayed and not parser.paths:
        yield "these are a relay's rows: value is the field, and seq the counter"
    elif fields.name(value) != parser.field and (unused or fields.names[value] or words):
        where = f" in the lines with {words}" if words else ""
        rest = f", and not {', '.join(unused[:8])}" if unused else ""
        yield f"field {fields.name(value)} is read{where}{rest}"
    elif words:
        yield f"only the lines with {words} are read"
    if trial.unnamed:
        yield f"the heading is short, so its names start at column {trial.unnamed + 1}"
    cell = fields.row.cells[value]
    if isinstance(cell, list) and 1 < len(cell) <= _SHORT_LIST and not fields.row.keys:
        yield "a list is taken as a block of samples; --field 1 takes only its first"
    elif str(cell).startswith("("):
        yield "a number in brackets is taken as negative"
    if not parser.decimal and fields.dialect.decimal == ".":
        if reads_either_way(str(cell)):
            yield f"{cell} is taken as a whole number; else give --decimal comma"
        elif may_have_decimal_comma(trial.text):
            yield "the comma is taken to part two numbers; else give --decimal comma"
