"""Decodes study files and tables, however they were saved."""

from headworks.errors import InputError, Notice
from headworks.wire.encodings import evident_encoding


def decoded(data: bytes, place: str, encoding: str, notices: list[Notice]) -> str:
    """Return text with plain line ends. What is not Unicode is `encoding`, or else Western."""
    codec = evident_encoding(data) or encoding
    if not codec:
        message = (
            "the file is not UTF-8 and was read as cp1252; if names look wrong, set 'encoding'"
        )
        notices.append(Notice(message, place, "warning", "encoding"))
    try:
        text = data.decode(codec) if codec else data.decode("cp1252", errors="replace")
    except LookupError:
        raise InputError.at(place, f"'{encoding}' is not an encoding") from None
    except ValueError:
        raise InputError.at(place, f"the file is not valid {codec} text") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
