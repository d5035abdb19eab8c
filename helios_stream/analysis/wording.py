"""What the sentences of alerts, incidents and pages share."""


def printable(text: str, longest: int = 80) -> str:
    """Clients choose this text, and the sentence goes to terminals and must fit a pager's message."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:longest])
    return shown + "..." * (len(text) > longest)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
