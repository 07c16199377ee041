"""Create the environment of docker/environment.yml with py-rattler, which needs no conda.

Usage: create_environment.py PREFIX [MPI], where MPI replaces the file's MPICH.
"""

from __future__ import annotations

import asyncio
import os
import re
import sys
from pathlib import Path

import rattler

ENVIRONMENT_FILE = Path(__file__).parents[1] / "docker" / "environment.yml"


def listed(key: str) -> list[str]:
    """Return one of the file's flat lists. A bare Python has no YAML reader."""
    section = re.search(rf"^{key}:\n((?: .*\n)+)", ENVIRONMENT_FILE.read_text(), re.MULTILINE)
    return re.findall(r"^ +- (.+)", section[1], re.MULTILINE) if section else []


async def create(prefix: str, mpi: str = "") -> None:
    specs = [mpi if mpi and spec.startswith("mpich=") else spec for spec in listed("dependencies")]
    machine = rattler.VirtualPackage.detect()
    records = await rattler.solve(listed("channels"), specs, virtual_packages=machine)
    await rattler.install(records, prefix, show_progress=sys.stderr.isatty())


if __name__ == "__main__":
    status = 0
    try:
        asyncio.run(create(*sys.argv[1:]))
    except KeyboardInterrupt:
        status = 130
    except Exception as error:  # rattler's errors share no base class
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
        status = 1
    os._exit(status)  # rattler's threads may still be downloading
