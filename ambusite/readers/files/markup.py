"""Reading XML as a stream, with entities and outside references off."""

from collections.abc import Callable
from xml.parsers import expat

from ambusite.readers.files.archives import Member
from sim.errors import InputError


def parse_xml(
    member: Member,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None],
    text: Callable[[str], None],
) -> None:
    """Call these functions for each opening tag, closing tag and piece of text."""

    def refuse(*_: object) -> None:
        raise InputError(
            f"{member.name} declares a document type, which can hold entities and refer to other "
            f"files. {member.kind.value} needs none; remove its DOCTYPE."
        )

    parser = expat.ParserCreate()
    parser.buffer_text, parser.StartDoctypeDeclHandler = True, refuse
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    try:
        with member.path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{member.name} cannot be read as {member.kind.value}, being damaged or cut short: "
            f"{error}."
        ) from None
