"""How much more memory this process may take."""

import math
import re
import resource
from pathlib import Path


def free_memory() -> float:
    """Return the bytes that the machine, the control groups and `ulimit -v` leave, where known."""
    free = [1024 * _number("/proc/meminfo", "MemAvailable:")]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        free.append(address_space - 1024 * _number("/proc/self/status", "VmSize:", default=0))
    own = Path(_text("/proc/self/cgroup").rpartition("0::/")[2].strip())
    for group in (own, *own.parents):  # a scheduler sets its limit on the job's group
        folder = Path("/sys/fs/cgroup", group)
        used = _number(folder / "memory.stat", "anon", default=0)
        free.append(_number(folder / "memory.max", "") - used)
    return min(free)


def _number(path: str | Path, label: str, default: float = math.inf) -> float:
    found = re.search(rf"^{label}\s*(\d+)", _text(path), re.MULTILINE)
    return float(found[1]) if found else default


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text("utf-8")
    except OSError:
        return ""
