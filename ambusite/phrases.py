"""Small pieces of text that warnings, the terminal and the report share."""

import re
from collections.abc import Sequence


def count(number: int, noun: str) -> str:
    """A number with its noun, like "1 unit" or "1,200 calls"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(parts: Sequence[str]) -> str:
    """The parts as a list in a sentence, like "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def some(parts: Sequence[str], most: int = 5) -> str:
    """The first few parts as a list in a sentence, like "a, b and 3 more"."""
    return listed([*parts[:most], *([f"{len(parts) - most:,} more"] if parts[most:] else [])])


def harmless(text: object) -> str:
    """The text without the control characters through which a name could drive the terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\ufffd", str(text))
