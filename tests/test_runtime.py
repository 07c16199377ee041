"""The cache of compiled code, and what threads must not share."""

import os
import shlex
import threading
from types import SimpleNamespace

import pytest
import ufl

from kdv_dolfinx import InputError
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.mesh import interval_domain
from kdv_dolfinx.runtime import clock, jit, signals


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """Looks up an entry of an empty cache, and returns the number of the build that made it."""
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path / "cache"))
    builds = []

    def build(folder):
        builds.append(folder)
        (folder / "library.so").write_text(str(len(builds)))

    return lambda: int((jit.cache_entry(build, str(tmp_path)) / "library.so").read_text())


@pytest.mark.parametrize("name", ["library.so", "contents.json", "*"])
@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 0)])
def test_a_purged_entry_is_built_again(entry, tmp_path, name, damage):
    assert (entry(), entry()) == (1, 1)
    for path in tmp_path.glob(f"cache/*/{name}"):
        damage(path)
    assert (entry(), entry()) == (2, 2)


def test_an_entry_belongs_to_its_compiler_and_c_library(entry, tmp_path, monkeypatch):
    program = tmp_path / "cc"
    program.touch(0o755)
    monkeypatch.setenv("CC", str(program))
    assert entry() == 1
    program.write_text("a later version, which cannot even be run")
    assert (entry(), entry()) == (2, 2)
    monkeypatch.setattr(os, "confstr", lambda _: "glibc 1.0")
    assert entry() == 3
    program.unlink()
    assert entry() == 3


def test_the_compiler_is_quoted(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path / "a cache"))
    with pytest.raises(InputError, match=r"says: .*no_such_name"):
        jit.compile_text("int f(void) { return no_such_name; }")
    monkeypatch.setenv("CC", shlex.join([*jit.compiler(), "-fno-such-flag"]))
    with pytest.raises(InputError, match=r"says: .*no-such-flag"):
        compile_form(1.2345 * ufl.dx(interval_domain()))
    assert capfd.readouterr().err == ""
    assert not list(tmp_path.glob("*/*.part"))


def in_another_thread(action):
    results = []
    thread = threading.Thread(target=lambda: results.append(action()))
    thread.start()
    thread.join()
    return results[0]


def test_a_wall_time_limit_holds_for_its_own_thread():
    with signals.wall_time_limit(1e-9):
        assert signals.stop_requested()
        assert not in_another_thread(signals.stop_requested)


def test_each_thread_stops_its_own_clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    def compile_for_a_minute():
        start = clock.solving_time()
        with clock.off_the_clock():
            now[0] += 60
        return clock.solving_time() - start

    start = clock.solving_time()
    assert in_another_thread(compile_for_a_minute) == 0
    assert clock.solving_time() - start == pytest.approx(60)
