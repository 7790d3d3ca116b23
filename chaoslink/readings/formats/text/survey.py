"""Which of a file's first lines are its readings, by the labels that they carry."""

import re
from collections import Counter
from collections.abc import Sequence

from chaoslink.readings.formats.text.cells import NO_VALUE_WORDS
from chaoslink.readings.formats.text.dialect import NOTHING, is_comment
from chaoslink.readings.formats.text.documents import LOGGED_AT, TOPIC
from chaoslink.readings.formats.text.framing import split_stamp
from chaoslink.readings.formats.text.header import words
from chaoslink.readings.formats.text.naming import columns_called, common, first_common, is_position
from chaoslink.readings.formats.text.protocols import influx_row, is_nmea

JSON, INFLUX, NMEA = ("{JSON}",), ("{InfluxDB}",), ("{NMEA}",)  # stand for any such line's labels
_SYNTAXES = JSON, INFLUX, NMEA
_SEARCHED = 500  # characters of a line, for its labels
_LABELS = re.compile(
    rf"(?<![\w.])([^\W\d]\w*+(?: \d{{1,3}}(?!:\d\d:))?)(?: ?[(\[][^\s)\]]{{1,8}}[)\]])? *+"
    rf"(?:=|:(?!(?<=\d:)\d\d:)) *(?=[-+.(]?\d(?!x)|(?i:{NO_VALUE_WORDS})(?!\w))"
)
_HARDWARE_ADDRESS = re.compile(r"\b(?:[\dA-Fa-f]{2}:){5,7}[\dA-Fa-f]{2}\b")
_JSON_START = re.compile(rf"(?:{TOPIC} )?" + r"""\[?\s*\{\s*(?:["']|\w+:)|\[[^\]]*,.*\],?\s*$""")
_NUMBER_START = re.compile(r"""[\s"'(\[<$/*]*[-+.]?\d""")


class Survey:
    """Sorts the first lines by their labels, to find which are the readings."""

    def __init__(self, head: Sequence[str], wanted: str) -> None:
        self._head = head
        self._labels = [_labels(line) for line in head]
        found = [labels for labels in self._labels if labels is not None]
        counts, later = Counter(found), Counter(found[len(found) // 2 :])
        self._recurring = [labels for labels in counts if later[labels] and counts[labels] > 1]
        name = "" if is_position(wanted) else wanted
        asked = [labels for labels in counts if name and _mentions(name, labels)]
        best = columns_called(name, asked)
        asked = [asked[place] for place in best] or asked
        is_plain = later[()] > 1 and later[()] >= max(later.values()) - 1
        self.labels: tuple[str, ...] = ()
        """Those of the readings; none for a plain table."""
        if asked:
            self.labels = max(asked, key=later.__getitem__)
        elif self._recurring and not is_plain:
            self.labels = first_common(
                labels for labels in self._recurring for _ in range(later[labels])
            )
        elif found and (() not in counts or self._ends_in_a_document(counts[()])):
            self.labels = found[-1]

    def _ends_in_a_document(self, rows: int) -> bool:
        """JSON with more numbers than the rows above it is the recording, and else a message."""
        line, labels = next(
            (line, labels)
            for line, labels in zip(self._head[::-1], self._labels[::-1], strict=True)
            if labels is not None
        )
        return labels == JSON and line.count(",") + 1 >= rows

    def lines(self) -> list[str]:
        """The head, without the lines of other sensors and the status lines that keep coming."""
        rivals = set(self._recurring) - {self.labels, ()}
        return [
            NOTHING if labels in rivals and not _NUMBER_START.match(split_stamp(line)[1]) else line
            for line, labels in zip(self._head, self._labels, strict=True)
        ]

    def readings(self, whole: bool) -> list[str]:
        """With `whole`, also the lines of other labels that take turns with these."""
        kinds = {self.labels}
        if whole and self.labels not in _SYNTAXES:
            usual = common(labels for labels in self._labels if labels in self._recurring)
            kinds.update(labels for labels in usual if labels and labels not in _SYNTAXES)
        return [x for x, own in zip(self._head, self._labels, strict=True) if own in kinds]

    def other_labels(self) -> list[str]:
        others = (x for labels in self._recurring for x in labels if not x.startswith("{"))
        return [label for label in dict.fromkeys(others) if label not in self.labels]


def _labels(line: str) -> tuple[str, ...] | None:
    """None for a line that cannot be a reading."""
    text = split_stamp(line.lstrip())[1]
    if "{" in text and LOGGED_AT.match(text):
        return JSON
    if ("{" in text or text[:1] == "[") and _JSON_START.match(text[:_SEARCHED] + text[-2:]):
        return JSON
    if is_comment(line):
        return None
    if is_nmea(text):
        return NMEA
    if influx_row(text):
        return INFLUX
    text = _HARDWARE_ADDRESS.sub("", text[:_SEARCHED]) if text.count(":") > 4 else text
    if (":" in text or "=" in text) and (labels := _LABELS.findall(text[:_SEARCHED])):
        return tuple(sorted(labels))
    return () if re.search(r"\d", text) else None


def _mentions(name: str, labels: tuple[str, ...]) -> bool:
    own = set(words(name))
    return any(own.issuperset(words(label)) and words(label) for label in labels)
