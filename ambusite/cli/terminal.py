"""Keeping text from files safe to print."""

import re


def harmless(text: object) -> str:
    """The text without the control characters through which a name could drive the terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\ufffd", str(text))
