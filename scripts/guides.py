"""Run the commands in the guides and the README, and put what they print into the pages.

In a `console` block, a line that starts with `$ ` is a command. `| head -n N` keeps its first lines, and
`echo $?` shows its exit code. Each page starts in a folder that has only the demo's data.
"""

from __future__ import annotations

import io
import os
import re
import shlex
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from fairot_spark.cli import main
from fairot_spark.cli.demo import candidates, loans, write_example

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]
_BLOCK = re.compile(r"(?<=```console\n).*?(?=```)", re.DOTALL)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.MULTILINE)
_FILE = re.compile(r"```yaml\n# (\S+\.yaml)\n(.*?)```", re.DOTALL)


def _run(block: re.Match[str]) -> str:
    shown, code = [], 0
    for command in _COMMAND.findall(block[0]):
        line, _, lines = command.replace("\\\n", " ").partition(" | head -n ")
        out, err = io.StringIO(), io.StringIO()
        if line == "echo $?":
            print(code, file=out)
        else:
            with redirect_stdout(out), redirect_stderr(err):
                code = main(shlex.split(line.removesuffix(" > /dev/null"))[1:])
            assert code not in (1, 2), err.getvalue()
        printed = [] if line.endswith("/dev/null") else out.getvalue().splitlines()
        shown += [f"$ {command}", *printed[: int(lines) if lines else None]]
    return "\n".join(shown) + "\n"


def with_output(page: Path) -> str:
    """It writes into the working directory."""
    text = page.read_text(encoding="utf-8")
    write_example(Path("demo/loans.parquet"), loans(20_000))
    write_example(Path("demo/candidates.parquet"), candidates())
    for name, content in _FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")
    return _BLOCK.sub(_run, text)


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            page.write_text(with_output(page), encoding="utf-8")
            os.chdir(ROOT)
