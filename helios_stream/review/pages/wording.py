"""Numbers and times as a person reads them."""

from datetime import UTC, datetime

from helios_stream.analysis.wording import counted
from helios_stream.review.finding import read_time

_UNITS = ((86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
_MOST_TICKS = 8
_TICKS_S = (5, 15, 60, 300, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400, 172_800, 345_600, 604_800)


def amount(value: float) -> str:
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.1f}".removesuffix(".0") if abs(value) >= 1 else f"{value:.2g}"


def ordinal(rank: int) -> str:
    ending = "th" if rank % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank:,}{ending}"


def clock(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%H:%M:%S}".removesuffix(":00")


def moment(time: int | str | datetime) -> str:
    if not isinstance(time, int):
        time = read_time(str(time))
    day = datetime.fromtimestamp(time, UTC)
    return f"{day.day} {day:%b %Y}, {clock(time)}"


def period(start: int, end: int) -> str:
    same_day = start // 86_400 == (end - 1) // 86_400 and end - start < 86_400
    return f"{moment(start)} to {clock(end) if same_day else moment(end)} UTC"


def ticks(start: int, end: int) -> list[tuple[float, str]]:
    """Round times for an axis, each with its place in percent."""
    length_s = end - start
    step_s = next((one for one in _TICKS_S if length_s <= one * _MOST_TICKS), 0)
    step_s = step_s or (length_s // (_MOST_TICKS * _TICKS_S[-1]) + 1) * _TICKS_S[-1]
    found = []
    for time in range(-(-start // step_s) * step_s, end - length_s // 25, step_s):
        day = datetime.fromtimestamp(time, UTC)
        found.append(
            (
                round(100 * (time - start) / length_s, 2),
                clock(time) if time % 86_400 else f"{day.day} {day:%b}",
            )
        )
    return found


def minute(time: int) -> str:
    return moment(time // 60 * 60)


def length_in_words(length_s: int) -> str:
    size, unit = next(one for one in _UNITS if length_s % one[0] == 0)
    return counted(length_s // size, unit)
