"""solution.nc, checked against SciPy's and xarray's readers."""

import signal
import struct
import subprocess
import sys
import textwrap
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy.io import netcdf_file

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames, check_names, read_frames
from kdv_dolfinx.output.records import RecordWriter
from kdv_dolfinx.readers.tables import field_columns

X = np.linspace(-1, 3, 7, endpoint=False)
TITLE = "Şoliton η 波 $x_1$"
WRITER = """
import sys
import numpy as np
from pathlib import Path
from kdv_dolfinx.output.frames import Frames, read_frames
from kdv_dolfinx.output.records import RecordWriter
def frames(times):
    u = np.outer(times, np.ones(5000))
    return Frames("", (0, 5000), np.arange(5000), np.array(times), {"u": u}, {}, [], {})
frames([]).write(sys.argv[1])
writer = RecordWriter(Frames, Path(sys.argv[1]), 0)
def append():
    writer.append(frames([writer.count]))
"""


def values(frame):
    return np.array([np.sin(X + frame), X * frame])


def some_frames(numbers, gauges=2):
    i = np.array(numbers)
    u, v = np.reshape([values(n) for n in i], (len(i), 2, len(X))).swapaxes(0, 1)
    series = {"mass": i + 10, "l2_norm": -i}
    at_gauges = {"u": u[:, :gauges], "v": v[:, :gauges]} if gauges else {}
    return Frames(TITLE, (-1, 3), X, i / 2, {"u": u, "v": v}, series, X[:gauges], at_gauges)


def write(path, count=3, gauges=2):
    some_frames([], gauges).write(path)
    with closing(RecordWriter(Frames, path, 0)) as writer:
        for number in range(count):
            writer.append(some_frames([number], gauges))
    return path


def command(script, path):
    return [sys.executable, "-c", WRITER + textwrap.dedent(script), str(path)]


def count_whole_frames(path):
    frames = read_frames(path)
    with xarray.open_dataset(path, engine="scipy") as dataset:
        for u in frames.fields["u"], dataset.u.values:
            assert (u == np.arange(len(frames.times))[:, None]).all()
    return len(frames.times)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solution.nc"


@pytest.mark.parametrize("gauges", [0, 2])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_every_reader_sees_what_was_written(path, count, gauges):
    write(path, count, gauges)
    expected = np.reshape([values(i) for i in range(count)], (count, 2, len(X)))
    for mapped in False, True:
        with netcdf_file(path, mmap=mapped) as file:
            assert (file.version_byte, file.format_version, file.fields) == (2, 2, b"u v")
            assert file.dimensions["time"] is None
            assert np.array_equal(file.variables["v"].data, expected[:, 1])
    frames = read_frames(path)
    assert (frames.title, frames.interval) == (TITLE, (-1, 3))
    assert np.array_equal(frames.fields["u"], expected[:, 0])
    assert np.array_equal(frames.times, np.arange(count) / 2)
    assert np.array_equal(frames.series["l2_norm"], -np.arange(count))
    assert np.array_equal(frames.x, X)
    assert np.array_equal(frames.gauge_positions, X[:gauges])
    if gauges:
        assert np.array_equal(frames.gauges["v"], expected[:, 1, :gauges])
    else:
        assert frames.gauges == {}
    with xarray.open_dataset(path, engine="scipy") as dataset:
        xarray.testing.assert_identical(frames.to_xarray(), dataset)


def test_frames_can_be_saved_over_their_own_file(path):
    before = write(path).read_bytes()
    frames = read_frames(path)
    frames.write(path)
    assert path.read_bytes() == before
    replace(frames, series={"énergie": frames.times}).write(path)
    assert list(read_frames(path).series) == ["énergie"]
    assert list(path.parent.iterdir()) == [path]


def test_a_reopened_file_equals_an_uninterrupted_one(path, tmp_path):
    write(path, 6)
    path.write_bytes(path.read_bytes()[:-20])  # as after a power cut
    with pytest.raises(InputError, match="holds 5 frames"):
        RecordWriter(Frames, path, 6)
    with closing(RecordWriter(Frames, path, 2)) as writer:
        assert writer.count == len(read_frames(path).times) == 2
        writer.append(some_frames([2, 3]))
        writer.sync()
    assert path.read_bytes() == write(tmp_path / "other.nc", 4).read_bytes()


def test_a_kill_leaves_whole_frames(path):
    script = """
        append()
        print(flush=True)
        for _ in range(2000):
            append()
        sys.stdin.read()
    """
    pipe = subprocess.PIPE
    with subprocess.Popen(command(script, path), stdin=pipe, stdout=pipe) as process:
        process.stdout.readline()
        time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert count_whole_frames(path) >= 1


def test_a_full_disk_keeps_the_frames_so_far(path):
    script = """
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (180_000, 180_000))
        for _ in range(9):
            append()
    """
    result = subprocess.run(command(script, path), capture_output=True, text=True)
    assert "DiskError" in result.stderr
    assert "File too large. The frames so far (3) are kept" in result.stderr
    assert count_whole_frames(path) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_long_run_needs_little_memory_and_no_scipy(path):
    script = """
        def peak():
            return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        before = peak()
        for _ in range(2500):  # 100 MB
            append()
        assert read_frames(sys.argv[1]).fields["u"][-1, -1] == 2499
        assert peak() - before < 40_000
        assert "scipy" not in sys.modules
    """
    subprocess.run(command(script, path), check=True)
    path.unlink()


def test_a_result_serves_as_initial_data(path):
    x, *samples = field_columns(write(path), None, ["u", "v"]).numbers
    assert np.array_equal(x, X)
    assert np.array_equal(samples, values(2))


def test_unusable_files_are_refused_by_cause(path):
    with pytest.raises(InputError, match="No such file"):
        read_frames(path)
    with netcdf_file(path, "w", version=2) as file:
        file.createDimension("x", 3)
    foreign = path.read_bytes()
    good = write(path).read_bytes()
    version = b"format_version\0\0" + struct.pack(">ii", 4, 1)
    for content, message in [
        (b"", "not written by"),
        (foreign, "not written by"),
        (good[:100], "damaged"),
        (good[:-1], "2 of its 3 frames"),
        (good.replace(version + b"\0\0\0\2", version + b"\0\0\0\3"), "version 3.*Upgrade"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_frames(path)


def test_damage_to_any_byte_is_refused_or_leaves_the_shape(path):
    good = write(path).read_bytes()
    for i in range(len(good)):
        path.write_bytes(good[:i] + bytes([good[i] ^ 0x91]) + good[i + 1 :])
        try:
            frames = read_frames(path)
        except InputError:
            continue
        assert [u.shape for u in frames.fields.values()] == [(3, 7)] * 2


@pytest.mark.parametrize(
    "name",
    ["u", "x", "time", "gauge", "gauge_x", "u_gauge", "", "a/b", "-a", "a ", "a\n", "a" * 300],
)
def test_bad_names_are_refused(name):
    check_names(["u", "η"], ["mass", "H^1 norm"])
    with pytest.raises(InputError):
        check_names(["u"], [name])
    with pytest.raises(InputError):
        check_names([name, "u"], [])


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent/a\.nc: No such file"):
        write(tmp_path / "absent" / "a.nc")


def test_missing_xarray_names_the_extra(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"\[xarray\]"):
        read_frames(write(path)).to_xarray()
