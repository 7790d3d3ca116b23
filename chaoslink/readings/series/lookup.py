"""From a name or a number that the user gave to its column, and back to a hint."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import Column, Header, listed
from chaoslink.readings.formats.text.naming import after_word, columns_called, is_position


@dataclass(frozen=True)
class ColumnLookup:
    columns: Sequence[Column]
    header: Header

    def matches(self, name: str) -> list[Column]:
        """The name of a list of channels, such as acc, finds its first: acc.1."""
        if is_position(name):
            index = self.header.positions.get(name, int(name) - 1)
            return [column for column in self.columns if column.index == index]
        found = columns_called(name, [column.labels for column in self.columns])
        firsts = [column for column in self.columns if column.name.endswith(".1")]
        lists = columns_called(name, [(column.name.removesuffix(".1"),) for column in firsts])
        if len(found) != 1 and len(lists) == 1:
            return [firsts[lists[0]]]
        return [self.columns[place] for place in found]

    def one(self, name: str, flag: str, choices: Sequence[Column]) -> Column:
        """`choices` are those that the refusal offers."""
        if len(found := self.matches(name.strip())) == 1:
            return found[0]
        cause = "several columns" if found else "no column"
        remedy = f"give {flag} {self.spellings(found or choices)}"
        raise InputError(f"it has {cause} called {printable(name)}; {remedy}")

    def mentioned(self, name: str, channels: Sequence[Column]) -> list[Column]:
        """A header may name a channel some lines above its column, or name the only one."""
        if (index := self.header.mentions.get(name.casefold())) is None:
            return []
        return [column for column in channels if column.index == index or len(channels) == 1]

    def word(self, name: str) -> tuple[Column, str, str] | None:
        """In a long table "left" may name the rows, and "left.x" a column in them too. Returns the
        column that has the word, the word, and the rest of the name."""
        if not name or is_position(name) or self.matches(name):
            return None
        for column in self.columns:
            for word in column.vocabulary.words if column.vocabulary else ():
                if (rest := after_word(name, word)) is not None:
                    return column, word, rest
        return None

    def spelling(self, column: Column) -> str:
        """Its name if that is one word that finds it, and else its number."""
        is_word = re.fullmatch(r"\w[\w.-]{0,39}", column.name)
        return column.name if is_word and self.matches(column.name) == [column] else str(column)

    def spellings(self, columns: Sequence[Column], more: Sequence[str] = ()) -> str:
        return listed([*map(self.spelling, columns[:9]), *more])
