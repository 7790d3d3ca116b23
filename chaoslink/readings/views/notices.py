"""What every view tells its user about its clock, and the series that it leaves out."""

import shlex

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import listed
from chaoslink.readings.reader import Reader
from chaoslink.readings.series.axes import Axis

DISORDERED = (
    "its rows are not in order of time; give --by if they are from several devices, "
    "sort them, or give --timestamp none to take them as they stand"
)


def counts_more(axis: Axis) -> str:
    return (
        f"column {printable(axis.column)} also counts something else, so the rows are "
        "taken as evenly spaced; --counter takes every number that it skips as lost"
    )


def quote(name: str) -> str:
    """As a shell needs it, and still readable."""
    return f'"{name}"' if "'" in name and not set(name) & set('"$`\\!') else shlex.quote(name)


def other_series(reader: Reader) -> str:
    """Empty if only one series has come, or if the user has said which to take."""
    names, taken = reader.splitter.names(), next(iter(reader.series), None)
    wanted = reader.roles.series
    others = [name for key, name in names.items() if key != taken and reader.could_be_meant(key)]
    if taken is None or not others:
        return ""
    return (
        f"the rows are those of several series, by column {listed(reader.roles.by, ' and ')}; "
        f"{printable(names[taken])} is read, and --series takes {listed(map(quote, others))}"
        + ("" if wanted else "; --by none joins them")
    )


def no_such_series(reader: Reader) -> InputError:
    wanted, names = reader.roles.series, reader.splitter.names().values()
    if reader.series or not wanted:
        return InputError(
            f"column {printable(reader.roles.channel)} has no values; give another --column"
        )
    return InputError(
        f"it has no series {printable(wanted)}; give --series {listed(map(quote, names))}"
    )
