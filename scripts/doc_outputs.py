"""Runs the Python blocks of the docs, and writes what each prints below it."""

from __future__ import annotations

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

# A Python block, and the output that is shown for it.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


def printed(page: Path) -> list[str]:
    """What each block prints. The blocks of a page share their variables."""
    variables, outputs = {"__name__": "__main__"}, []
    for block in BLOCK.finditer(page.read_text()):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(block[1], page.name, "exec"), variables)
        outputs.append("".join(line.rstrip() + "\n" for line in output.getvalue().splitlines()))
    return outputs


def rewrite(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter(printed(page))

    def with_output(block: re.Match[str]) -> str:
        output = next(outputs)
        return f"```python\n{block[1]}```\n" + (output and f"\n```text\n{output}```\n")

    page.write_text(BLOCK.sub(with_output, page.read_text()))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name).resolve())
