"""Decodes study files and tables, however they were saved."""

import codecs

from headworks.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decoded(data: bytes, place: str, encoding: str = "") -> str:
    """Return text with plain line ends. What is not Unicode is `encoding`, or else Western."""
    evident = [codec for mark, codec in _MARKS.items() if data.startswith(mark)]
    for codec, zeros in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
        evident += [codec] * (zeros.count(0) > 0.6 * len(zeros))
    for codec in evident[:1] or ["utf-8-sig", *([encoding] if encoding else ["cp1252", "latin-1"])]:
        try:
            text = data.decode(codec)
        except LookupError:
            raise InputError.at(place, f"'{encoding}' is not an encoding") from None
        except ValueError:
            continue
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    raise InputError.at(place, f"the file is not valid {(evident or [encoding])[0]} text")
