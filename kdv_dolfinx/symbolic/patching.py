"""Replace methods of UFL or FFCx for the length of a block."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_lock = threading.RLock()


@contextmanager
def patched(methods: Mapping[tuple[type, str], object]) -> Iterator[None]:
    """Set attributes that the classes define themselves. Blocks of other threads wait."""
    with _lock:
        originals = {(owner, name): vars(owner)[name] for owner, name in methods}
        try:
            for (owner, name), method in methods.items():
                setattr(owner, name, method)
            yield
        finally:
            for (owner, name), method in originals.items():
                setattr(owner, name, method)
