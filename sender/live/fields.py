"""Which cell of a sensor's line is the value, and which the counter or the time."""

from collections.abc import Sequence
from typing import NamedTuple

from chaoslink.errors import printable
from sender.parsing.cells import EMPTY, NUMBER, TEXT
from sender.parsing.dialect import Dialect
from sender.parsing.naming import after_word, columns_called, is_position, names_clock, place_of
from sender.parsing.rows import Row

RELAY_COLUMNS = ("seq", "t", "value", "sigma", "source")


class Unreadable(ValueError):
    """A line that is no reading. The text gives the cause and the remedy."""


class Choice(NamedTuple):
    value: int
    mark: int | None
    others: list[int]  # that could have been the value
    word: int | None = None  # where the row has the word that --field named


class Fields:
    """The cells of one line, and the names by which the user can ask for them."""

    def __init__(
        self, row: Row, dialect: Dialect, heading: Sequence[str] = (), stamped: bool = False
    ) -> None:
        """`stamped` says that the first cell is a terminal's stamp."""
        self.row, self.dialect, self._stamped = row, dialect, stamped
        self.kinds = row.kinds(dialect.decimal)
        self.names = [
            (heading[i] if i < len(heading) else "") or row.key(i) for i in range(len(row.cells))
        ]
        self.is_relayed = sorted(self.names) == sorted(RELAY_COLUMNS)
        self.numbers = [
            place
            for place, kind in enumerate(self.kinds)
            if kind == NUMBER or (kind == EMPTY and (row.cells[place] != "" or self.names[place]))
        ]

    def name(self, place: int) -> str:
        return printable(self.names[place] or place + 1, 40)

    def choose(self, field: str | None, marker: str | None) -> Choice:
        mark = self._find(marker) if marker else None
        if marker and mark is None:
            raise self._missing(marker)
        if mark is not None and self.kinds[mark] == TEXT:
            raise Unreadable(
                f"its field {self.name(mark)} is neither a number nor a time such as "
                "2026-03-04 10:15:00"
            )
        if not field:
            return self._unnamed(self.numbers, mark)
        if (value := self._find(field)) is None:
            return self._after_word(field, mark)
        if self.kinds[value] not in (NUMBER, EMPTY):
            raise Unreadable(f"its field {self.name(value)} is not a number{self._choices()}")
        return Choice(value, mark, [])

    def _find(self, wanted: str) -> int | None:
        if is_position(wanted) and wanted not in self.names:
            place = place_of(int(wanted), self.row, self.dialect)
            return place if 0 <= place < len(self.names) else None
        labels = [(name, self.row.key(place)) for place, name in enumerate(self.names)]
        found = columns_called(wanted, labels)
        if len(found) > 1 and len({self.names[place] for place in found}) > 1:
            listed = " or ".join(map(self.name, found[:8]))
            raise Unreadable(f"several fields are called {printable(wanted)}; give {listed}")
        return found[0] if found else None

    def _after_word(self, field: str, mark: int | None) -> Choice:
        """The field may be a word in the row, as "left" is in "left,0.11"."""
        for place, cell in enumerate(self.row.cells):
            if self.kinds[place] == TEXT and (rest := after_word(field, str(cell))) is not None:
                if rest:
                    return self.choose(rest, None)._replace(mark=mark, word=place)
                following = [i for i in self.numbers if i > place and i != mark]
                near = self.numbers if self.names[place] else following[:1]
                return self._unnamed(near, mark)._replace(word=place)
        raise self._missing(field)

    def _unnamed(self, numbers: Sequence[int], mark: int | None) -> Choice:
        """Several values leave `others` filled, and the caller to refuse them."""
        places = [i for i in numbers if i != mark and not (self._stamped and i == 0)]
        if not places:
            raise Unreadable("it is not a number")
        named = [i for i in places if self.names[i] == "value"]
        signals = [i for i in places if not names_clock(self.names[i].rpartition(".")[2])] or places
        blocks = [i for i in signals if isinstance(self.row.cells[i], list)]
        first, *others = named or blocks or signals
        return Choice(first, mark, others)

    def several(self, choice: Choice) -> str:
        places = [choice.value, *choice.others]
        comma = places == [0, 1] and self.dialect.separator == "," and not any(self.names)
        listed = " or ".join(map(self.name, places[:8]))
        return f"it has several values; give --field {listed}{', or --decimal comma' * comma}"

    def _missing(self, wanted: str) -> Unreadable:
        if not self.numbers:
            return Unreadable("it is not a number")
        return Unreadable(f"it has no field {printable(wanted)}{self._choices()}")

    def _choices(self) -> str:
        filled = [place for place, kind in enumerate(self.kinds) if kind != TEXT]
        return f"; choose from {', '.join(map(self.name, filled[:12]))}" if filled else ""
