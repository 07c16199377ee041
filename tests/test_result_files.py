"""Result files with ends, gauges and labels, and after users' tools have been at them."""

import base64
import errno
import shutil
import struct
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pytest
import xarray

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames, GaugeRecords, check_names, read_frames, read_gauges
from kdv_dolfinx.output.paraview import write_paraview
from kdv_dolfinx.output.records import RecordWriter
from kdv_dolfinx.output.writing import DiskError

X = np.linspace(0, 2, 5)
TIMES = np.array([3.0, 2.5, 1.0])
U = X + TIMES[:, None] ** 2
FRAMES = Frames(
    "flume",
    (0, 2),
    X,
    TIMES,
    {"u": U, "a<b": -U},
    {"mass": TIMES + 1, "H^1 norm": TIMES + 2},
    X[1:3],
    {"u": U[:, 1:3], "a<b": -U[:, 1:3]},
    periodic=False,
    labels={"u": "élévation"},
    units={"x": "m", "time": "s", "u": "cm"},
)


def assert_same(found, expected):
    np.testing.assert_equal(vars(found), vars(expected))
    assert list(found.fields) == list(expected.fields)


def continue_after(count, path, frames):
    names = "fields", "series", "gauges"
    rest = {name: {k: v[count:] for k, v in getattr(frames, name).items()} for name in names}
    with closing(RecordWriter(Frames, Path(path), count)) as writer:
        writer.append(replace(frames, times=frames.times[count:], **rest))


@pytest.fixture
def path(tmp_path):
    FRAMES.write(tmp_path / "solution.nc")
    return tmp_path / "solution.nc"


def test_ends_falling_times_and_labels_come_back(path):
    assert_same(read_frames(path), FRAMES)
    with xarray.open_dataset(path, engine="netcdf4") as data:
        assert data.Conventions == "CF-1.8"
        assert data.u.attrs == {"long_name": "élévation", "units": "cm"}
        assert (data.x.axis, data.u_gauge.units, data.u_gauge.gauge_x.units) == ("X", "cm", "m")
    with pytest.raises(InputError, match="Did you mean 'mass'"):
        check_names(["u"], ["mass"], ["mas"])


def annotate(path):
    with netCDF4.Dataset(path, "a") as file:
        file.history = "checked " * 100
        file["u"].comment = "mine"


def resaved(path):
    data = xarray.load_dataset(path).assign_attrs(history="checked")
    data.assign(peak=data.u.max("x")).to_netcdf(path)


def rewritten(**options):
    def rewrite(path):
        data = xarray.load_dataset(path).assign_attrs(history="checked")
        data["square"], data["peak"] = data.u**2, data.u.max("x")
        data[sorted(data.variables)].to_netcdf(path, **options)

    return rewrite


TOOLS = {
    "append mode": annotate,
    "xarray": rewritten(),
    "fixed time": rewritten(engine="scipy", unlimited_dims=[]),
    "classic": rewritten(format="NETCDF3_CLASSIC"),
    "packed": rewritten(
        format="NETCDF3_64BIT",
        encoding={"u": {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -1}},
    ),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_a_file_that_a_tool_has_changed_opens_and_goes_on(path, tool):
    TOOLS[tool](path)
    assert_same(read_frames(path), FRAMES)
    continue_after(1, path, FRAMES)
    assert_same(read_frames(path), FRAMES)
    with netCDF4.Dataset(path) as file:
        assert file.history.startswith("checked")
        assert np.array_equal(file["u"][:], U)


@pytest.mark.parametrize("tool", TOOLS)
def test_such_a_file_is_refused_if_it_is_cut_short(path, tool):
    TOOLS[tool](path)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read_frames(path)


def test_doubles_that_are_marked_as_floats_are_refused(path):
    kind_and_size = struct.pack(">ii", 6, X.nbytes)
    path.write_bytes(path.read_bytes().replace(kind_and_size, struct.pack(">ii", 5, X.nbytes), 1))
    with pytest.raises(InputError, match="damaged"):
        read_frames(path)


@pytest.mark.parametrize("measured", [None, np.where(X < 1, U + 1, np.nan)])
def test_gauges_are_streamed_and_continued(tmp_path, measured):
    def part(rows):
        fields = {"u": U[rows], "v": -U[rows]}
        known = None if measured is None else measured[rows]
        return GaugeRecords("", X, TIMES[rows], fields, known, units={"x": "m"})

    path = tmp_path / "gauges.nc"
    part([]).write(path)
    with closing(RecordWriter(GaugeRecords, path, 0)) as writer:
        writer.append(part([0]))
        writer.append(part([2, 2, 0]))
        assert len(read_gauges(path).times) == writer.count == 4
    with closing(RecordWriter(GaugeRecords, path, 1)) as writer:
        writer.append(part([1, 2]))
    records = read_gauges(path)
    found = records.times, records.positions, records.fields, records.measured, records.units
    np.testing.assert_equal(found, (TIMES, X, {"u": U, "v": -U}, measured, {"x": "m"}))
    with xarray.open_dataset(path) as data:
        assert data.u.dims == ("time", "gauge")
        xarray.testing.assert_identical(records.to_xarray(), data)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_paraview_collection_has_rising_times_and_both_ends(tmp_path, periodic):
    frames = replace(FRAMES, periodic=periodic, interval=(0, 2.5 if periodic else 2))
    write_paraview(frames, tmp_path / "a.pvd")
    entries = list(ElementTree.parse(tmp_path / "a.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == sorted(TIMES)
    arrays = {
        array.get("Name"): np.frombuffer(base64.b64decode(array.text)[4:])
        for array in ElementTree.parse(tmp_path / entries[0].get("file")).iter("DataArray")
    }
    assert arrays["a<b"].tolist() == [*-U[-1], *-U[-1, :periodic]]
    assert arrays["Points"][::3].tolist() == [*X, *[2.5] * periodic]


def test_results_are_read_without_dolfinx_or_mpi(path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["mpi4py", "dolfinx", "ufl", "petsc4py"]))
from kdv_dolfinx.output import folder, frames, job, paraview
assert frames.read_frames(sys.argv[1]).title == "flume"
"""
    subprocess.run([sys.executable, "-c", script, path], check=True)


def test_the_stored_files_of_this_version_open():
    folder = Path(__file__).with_name("stored") / "version-2" / "single-files"
    assert_same(read_frames(folder / "solution.nc"), FRAMES)
    records = read_gauges(folder / "gauges.nc")
    found = records.times, records.positions, records.fields, records.measured
    np.testing.assert_equal(found, (TIMES, X, {"u": U}, np.where(X < 1, U + 1, np.nan)))


@pytest.mark.parametrize("tool", [annotate, resaved])
def test_a_changed_file_of_version_1_opens_and_goes_on(tmp_path, tool):
    original = Path(__file__).with_name("stored") / "version-1" / "finished" / "solution.nc"
    frames, path = read_frames(original), shutil.copy(original, tmp_path)
    tool(path)
    continue_after(4, path, frames)
    assert_same(read_frames(path), frames)


def test_a_full_disk_leaves_no_half_of_a_collection(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(DiskError, match="No space"):
        write_paraview(FRAMES, tmp_path / "a.pvd")
    assert not list(tmp_path.iterdir())
