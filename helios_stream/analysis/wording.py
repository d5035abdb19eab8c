"""What the sentences of alerts, incidents and pages share."""


def printable(text: str, longest: int = 80) -> str:
    """Clients choose this text, and the sentence goes to terminals and must fit a pager's message."""
    if not (shown := text[:longest]).isprintable():
        shown = "".join(letter if letter.isprintable() else "?" for letter in shown)
    return shown + "..." * (len(text) > longest)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def percent(part: float, whole: float) -> str:
    """Only none is 0%, and only all is 100%."""
    share = part / whole if whole else 0
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def is_fall(rank: int, expected_rank: float | None) -> bool:
    """Whether a recommendation is for less traffic than usual, and so no attack."""
    return expected_rank is not None and rank > round(expected_rank)
