"""The hour by which local time jumps twice a year."""

from datetime import UTC, datetime

HOUR = 3600.0
_MONTHS = (3, 4, 9, 10)  # in which summer time begins, north or south of the equator
_SUNDAY, _LATEST_HOUR = 6, 3


def may_begin(before: float, after: float) -> bool:
    """True if the local times, as Unix seconds, are on either side of a Sunday night's hour."""
    skipped = HOUR * (before // HOUR + 1)
    if not (0 < skipped < 1e11 and after >= skipped + HOUR):
        return False
    moment = datetime.fromtimestamp(skipped, UTC)
    return moment.month in _MONTHS and moment.weekday() == _SUNDAY and moment.hour <= _LATEST_HOUR
