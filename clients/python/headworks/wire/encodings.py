"""Tells Unicode text by its bytes, for networks, study files and tables alike."""

import codecs

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def evident_encoding(data: bytes) -> str:
    """Return "" for what is not Unicode."""
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    head = data[:400]
    for codec, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.6 * len(zeros):
            return codec
    return "utf-8" if decodes(data, "utf-8") else ""


def decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True
