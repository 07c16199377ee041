"""Follow a page of the manual as its reader would, in the working folder."""

import re
import shlex
import subprocess
import tomllib
from pathlib import Path

from conftest import ENVIRONMENT, launch_line

from kdv_dolfinx.case.section import KEYS
from kdv_dolfinx.cli import main

DOCS = Path(__file__).parents[1] / "docs"
# A block is a file if the text before it ends with that file's name and a colon.
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Return the file's name, if any, the language and the text of each block."""
    return BLOCK.findall((DOCS / page).read_text("utf-8"))


def commands(text):
    """Yield the ranks and the arguments of each line that calls kdv-dolfinx."""
    for line in text.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["kdv-dolfinx", *arguments]:
                yield 1, arguments
            case ["mpirun", "-n", ranks, "kdv-dolfinx", *arguments]:
                yield int(ranks), arguments


def follow(page):
    """Save the page's files, run its commands and its Python, and return the Python's names."""
    names = {}
    for name, language, text in blocks(page):
        if "." in name and language != "sh":
            Path(name).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "sh":
            for ranks, arguments in commands(text):
                assert _status(ranks, arguments) == 0, arguments
        elif language == "toml":
            for table, entries in tomllib.loads(text).items():
                assert KEYS[table] is None or set(entries) <= set(KEYS[table])
    return names


def _status(ranks, arguments):
    if ranks == 1:
        return main(arguments)
    line = [*launch_line(ranks), "-m", "kdv_dolfinx", *arguments]
    return subprocess.run(line, env=ENVIRONMENT, stdin=subprocess.DEVNULL, timeout=120).returncode
