"""Text that LaTeX prints as it is, without any package."""

from __future__ import annotations

import re
import unicodedata

_SYMBOLS = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # After a row's end, these two would be read as its options.
    **{c: f"{{{c}}}" for c in "[*"},
    **{c: f"${c}$" for c in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
_SYMBOLS |= {chr(0x3B1 + i): "o" if n == "o" else f"$\\{n}$" for i, n in enumerate(_GREEK.split())}


def _character(c: str) -> str:
    if c in _SYMBOLS or (c.isascii() and c.isprintable()):
        return _SYMBOLS.get(c, c)
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"


def escaped(text: str) -> str:
    """A character that plain LaTeX lacks appears as its code point."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", text))))
