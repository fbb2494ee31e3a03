"""The app's pages and their parts, in the report's words."""

from ambusite.reporting.page import templates

_TEMPLATES = templates("ambusite.app")


def html(name: str, /, **values: object) -> str:
    """Fill in a template. Every value is written as text."""
    return _TEMPLATES.get_template(f"app-{name}.html").render(values)
