"""Which sensor's rows are read, where one table holds those of several."""

from collections import Counter

from chaoslink.errors import printable
from sender.parsing.naming import after_word, columns_called, is_position, place_of
from sender.parsing.rows import Cell
from sender.parsing.series import first_common, plain_word, shown_word, tag_places, word_places
from sender.recording.labelled import LabelledLayout
from sender.recording.layout import Layout

_MOST_LISTED = 8  # in a notice


class Selection:
    def __init__(self, layout: Layout | LabelledLayout) -> None:
        self.wanted = layout.wanted
        """What is left to pick a column, once a word such as "left" has picked the rows."""
        self.notices: list[str] = []
        self.other_names = list(layout.other_names)
        self.tags: dict[int, Cell] = {}
        self._layout = layout
        width, decimal = len(layout.example.cells), layout.dialect.decimal
        rows = [row for row in layout.rows if len(row.cells) == width]
        if is_position(self.wanted):
            self.wanted = str(place_of(int(self.wanted), layout.example, layout.dialect) + 1)
        labels = [(name,) for name in layout.names]
        asked = [int(self.wanted) - 1] if is_position(self.wanted) else []
        asked += columns_called(self.wanted, labels) if self.wanted else []
        signals = layout.sparse | (layout.kinds.keys() & asked)
        words = [i for i in word_places(layout.example, layout.names, decimal) if i not in signals]
        if not (rows and words):
            return
        places = [i for i in tag_places(rows, layout.names, decimal) if i in words]
        if self.wanted and not columns_called(self.wanted, list(layout.labels.values())):
            self._take_word([place for place in words if place not in layout.kinds])
        for place, word in self.tags.items():
            rows = [row for row in rows if plain_word(row.cells[place]) == plain_word(word)]
        series = [tuple(shown_word(row.cells[place]) for place in places) for row in rows]
        if not (series and places):
            return
        chosen = first_common(series)
        self.tags |= dict(zip(places, chosen, strict=True))
        others = [" ".join(own) for own, n in Counter(series).items() if own != chosen and n > 1]
        self.other_names += others
        if others:
            numbered = any(place in layout.kinds for place in places)
            self.notices.append(
                f"the rows with {printable(' '.join(chosen))} were read; "
                f"{'there are' if numbered else '--column takes'} others: "
                f"{printable(', '.join(others[:_MOST_LISTED]))}"
            )

    def _take_word(self, places: list[int]) -> None:
        layout = self._layout
        for place in places:
            for word in dict.fromkeys(
                c for r in layout.rows for c in map(str, r.cells[place:][:1])
            ):
                if (rest := after_word(self.wanted, word)) is not None:
                    following = [i for i in layout.kinds if i > place and not layout.example.key(i)]
                    self.tags[place] = word
                    self.wanted = rest or (str(following[0] + 1) if following else "")
                    return
