"""Numbers and times as a person reads them."""

from datetime import UTC, datetime

from helios_stream.review.finding import read_time


def amount(value: float) -> str:
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.1f}".removesuffix(".0") if abs(value) >= 1 else f"{value:.2g}"


def ordinal(rank: int) -> str:
    ending = "th" if rank % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank:,}{ending}"


def percent(part: float, whole: float) -> str:
    """Only none is 0%, and only all is 100%."""
    share = part / whole if whole else 0
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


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
