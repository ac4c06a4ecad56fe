"""Text from a file, made harmless for a terminal."""


def printable(text: str) -> str:
    """The text with control characters spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
