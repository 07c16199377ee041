"""Samples in workbooks, MATLAB, HDF5 and NetCDF files, with time stamps, and along rows."""

import bz2
import contextlib
import gzip
import lzma
import random
import subprocess
import sys
from datetime import datetime, timedelta

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import xarray
from scipy.io import savemat

from kdv_dolfinx.case.data import read_data_tables
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.members import read_members
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.samples import all_samples
from kdv_dolfinx.readers.tables import field_columns

X = [0, 30, 60, 90, 120, 150]
U = [0.25, 1.5, 2.75, 0.125, 4, 0.5]
START = datetime(2020, 3, 13, 23, 59)
MOMENTS = [START + timedelta(seconds=x) for x in X]
TEXT = "".join(f"{x} {u}\n" for x, u in zip(X, U, strict=True))
MATRIX = np.c_[X, X, U]  # over x and t


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wave.out"


def read(path, content=None, columns=None, **reading):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    reading = Reading(**reading)
    x, (u,) = all_samples(field_columns(path, columns, ["u"], reading), reading)
    return x.tolist(), u.tolist()


def stamped(template, header="time,level\n"):
    return header + "".join(template.format(m, u) + "\n" for m, u in zip(MOMENTS, U, strict=True))


def along(mark, *rows):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


ORDINARY = {
    "ISO": stamped("{:%Y-%m-%dT%H:%M:%S}.000Z,{}"),
    "ISO with a space": stamped("{},{}"),
    "zone": stamped("{}+01:00;{}", ""),
    "date and time apart": stamped("{:%Y-%m-%d,%H:%M:%S},{}", "date,time,level\n"),
    "spaces, one name": stamped("{} {}", "time level\n"),
    "spaces, two names": stamped("{} {}", "date time level\n"),
    "European": stamped("{:%d.%m.%Y %H:%M:%S};{}"),
    "American": stamped("{:%m/%d/%Y %I:%M:%S %p},{}"),
    "MATLAB's": stamped("{:%d-%b-%Y %H:%M:%S},{}"),
    "stamps last": stamped("{1},{0}", ""),
    "clock past midnight": stamped("{:%H:%M:%S}\t{}"),
    "a constant date": "".join(f"2020-03-01 {line}\n" for line in TEXT.splitlines()),
    "rows": along(" ", X, U),
    "named rows": "Flume 2,,,,,,\n" + along(",", ["u", *U], ["x", *X]),
    "rows with units": along(" ", ["x (m)", *X], ["u", *U]),
    "size": "6 2\n" + TEXT,
    "size, columns first": "2 6\nx u\n" + TEXT,
    "count": "6\n" + TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(path, name):
    assert read(path, ORDINARY[name]) == (X, U)


REFUSED = {
    "Say which hold x, u": stamped("{0},{1},{1}", "time,a,b\n"),
    "row 3: '2020-03-13 23:59:61' in column 'time'": stamped("{},{}").replace("59:30", "59:61"),
    "the day or the month": stamped("{:%d/%m/%Y %X},{}")
    .replace("13/", "03/")
    .replace("14/", "04/"),
    "hours and minutes": stamped("{:%M:%S},{}"),
    "row 1: 6 0.5 looks like the table's size": "6 0.5\n" + TEXT,
    "column 3: row 2 holds 'NaN'": along(" ", X, U).replace("2.75", "NaN"),
    "rows of 5 and of 6": along(" ", X, U[1:]),
    "cut short": gzip.compress(TEXT.encode())[:-9],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(path, cause):
    with pytest.raises(InputError, match=r"wave\.out") as caught:
        read(path, REFUSED[cause])
    assert cause in str(caught.value)


def test_a_sample_that_happens_to_be_the_size_is_kept(path):
    assert read(path, "4 2\n5 1\n6 0\n7 1\n8 2\n")[0] == [4, 5, 6, 7, 8]
    assert read(path, "4 2\n3 1\n2 0\n1 1\n0 2\n")[0] == [0, 1, 2, 3, 4]


def test_damaged_stamps_and_rows_give_samples_or_an_input_error(path):
    rng = random.Random(1)
    texts = [text for text in ORDINARY.values() if isinstance(text, str)]
    for _ in range(500):
        text = rng.choice(texts)
        at = rng.randrange(len(text))
        with contextlib.suppress(InputError):
            x, u = read(path, text[:at] + rng.choice('\n ,"-:/9') + text[at + rng.randint(0, 9) :])
            assert np.isfinite(u).all() and (np.diff(x) > 0).all()


def test_rows_may_be_long(path):
    x = list(range(30_000))
    assert read(path, along(",", x, x)) == (x, x)


def test_stamps_count_from_an_origin_and_tables_must_share_one(path):
    text = stamped("{}Z,{}")
    assert read(path, text, origin="2020-03-14T01:00+01:00")[0] == [x - 60 for x in X]
    with pytest.raises(InputError, match="no time stamps"):
        read(path, TEXT, origin="2020-03-14")
    tables = {"a": (MOMENTS, U), "b": (np.array(MOMENTS[1:], "datetime64[ns]"), U[1:])}
    with pytest.raises(InputError, match='origin = "2020-03-13 23:59:00"'):
        read_data_tables(tables, {})
    tables["b"] = {"samples": tables["b"], "origin": START}
    assert read_data_tables(tables, {})["b"].argument.tolist() == X[1:]


def test_workbooks(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet("Run 1")
    for row in [["Gauge 4"], [], ["time", "level"], *zip(MOMENTS, U, strict=True)]:
        page.append(row)
    book.save(path)
    assert read(path) == (X, U)
    book.copy_worksheet(page)["B5"] = "#N/A"
    book.save(path)
    assert read(path, sheet="run 1") == (X, U)
    with pytest.raises(InputError, match="numbers in the sheets"):
        read(path)
    with pytest.raises(InputError, match="row 5: column 'level' holds '#N/A'"):
        read(path, sheet=3)


def test_matlab_files(path):
    for usol in (MATRIX, MATRIX.T, MATRIX + 1e-12j):
        savemat(path, {"t": [0, 1, 2], "usol": usol, "x": X}, oned_as="column", do_compression=True)
        assert read(path, None, ["x", "usol"]) == (X, U)
    for content in ({"a": U, "position": X}, {"run": {"u": U, "x": X}}, {"data": np.c_[X, U]}):
        savemat(path, content)
        assert read(path) == (X, U)
    for u, cause in ((MATRIX * 1j, "complex"), (np.outer(X, U), "square")):
        savemat(path, {"x": X, "u": u})
        with pytest.raises(InputError, match=cause):
            read(path)


def test_hdf5_and_matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["grid/x"] = [X]
        file["u"] = np.rec.fromarrays([MATRIX.T, 0 * MATRIX.T], names="real,imag")
    assert read(path) == read(path, None, ["/grid/x", "u"]) == (X, U)
    with h5py.File(path, "w") as file:
        file["level"], file["when"] = U, [moment.isoformat() for moment in MOMENTS]
    assert read(path) == (X, U)
    with h5py.File(path, "w") as file:
        file["depth"], file["distance"] = sorted(U), X
    with pytest.raises(InputError, match="Say which"):
        read(path)


def test_what_xarray_saves(path):
    data = xarray.Dataset({"u": (("x", "time"), MATRIX)}, {"x": X, "time": [0, 1, 2]})
    data.to_netcdf(path)
    assert read(path) == read(path, gzip.compress(path.read_bytes())) == (X, U)
    xarray.Dataset({"level": ("time", U)}, {"time": MOMENTS}).to_netcdf(
        path, encoding={"time": {"units": "minutes since 2020-1-1", "dtype": "f8"}}
    )
    assert read(path) == (X, U)
    assert read(path, origin="2020-03-14")[0] == [x - 60 for x in X]


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "value"),
    [
        ("i2", -2, {"_Unsigned": "true", "scale_factor": 0.5}, 32767),
        ("i1", -2, {"_Unsigned": "true", "valid_range": np.int8([0, -2])}, 254),
        ("i1", -1, {"_Unsigned": "true", "valid_range": np.int8([0, -2])}, None),
        ("i1", -127, {}, -127),
        ("i2", -32767, {}, None),
        ("f4", 9.96921e36, {}, None),
        ("f4", 5.1, {"missing_value": 5.1}, None),
        ("f4", 5.25, {"valid_max": 5.1}, None),
        ("f8", -1, {"valid_min": 0.0}, None),
        ("i2", 40, {"scale_factor": 0.25, "valid_range": np.int16([0, 39])}, None),
        ("i2", 40, {"scale_factor": 0.25, "valid_range": [0.0, 10.0]}, 10),
    ],
)
@pytest.mark.filterwarnings("ignore:WARNING.* cannot be safely cast")
def test_netcdf_conventions(path, kind, dtype, stored, attributes, value):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("x", len(X))
        file.createVariable("x", "d", ["x"])[:] = X
        u = file.createVariable("u", dtype, ["x"])
        u[:] = [1, 2, stored, 3, 2, 1]
        u.setncatts(attributes)
    if value is None:
        with pytest.raises(InputError, match="index 2: column 'u' is missing"):
            read(path, missing=())
    else:
        assert read(path, missing=())[1][2] == value


@pytest.mark.parametrize("first", ["petsc4py.PETSc", "h5py, netCDF4"])
def test_hdf5_is_read_whichever_library_loads_it_first(path, first):
    xarray.Dataset({"u": ("x", U)}, {"x": X}).to_netcdf(path)
    script = f"""
import sys, pathlib, {first}
from petsc4py import PETSc
from kdv_dolfinx.readers.tables import field_columns
assert field_columns(pathlib.Path(sys.argv[1]), None, ["u"]).numbers[1].tolist() == {U}
"""
    subprocess.run([sys.executable, "-c", script, path], check=True, timeout=120)


def test_an_existing_file_is_no_expression_whatever_its_ending(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, kind in (("gauge.out", "file"), ("record", "file"), ("x", "expression")):
        (tmp_path / name).write_text(TEXT)
        assert keyword_changes({"initial": name}) == {f"initial.{kind}": name}


@pytest.mark.parametrize(
    "text",
    [
        'constants.h,domain.cells,initial.expression\n0.5,40,"max(x, h)"\n-1.25,80,h*x\n',
        "Members\n\nconstants.h (m);domain.cells;initial.expression;\n(m);-;-\n"
        "0,5;40;max(x, h);\n;;;\n\N{MINUS SIGN}1,25;80;h*x;\n",
        ',constants.h,domain.cells,initial.expression\n0,.5,40,"max(x, h)"\n1,-125e-2,80,h*x',
        '# constants.h domain.cells initial.expression\n0.5  40 "max(x, h)"\n-1.25 80 h*x\n',
    ],
)
def test_members(path, text):
    path.write_text(text, "utf-16")
    assert read_members(path) == [
        {"constants.h": 0.5, "domain.cells": 40, "initial.expression": "max(x, h)"},
        {"constants.h": -1.25, "domain.cells": 80, "initial.expression": "h*x"},
    ]


def test_members_with_lists_flags_and_paths(path):
    path.write_text('initial.file,output.gauges,vtx\nwave.out,"[1, 2]",TRUE\n')
    assert read_members(path) == [{"initial.file": str(path), "output.gauges": [1, 2], "vtx": True}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5\n1\n", "no row of names"),
        ("constants.h\n", "no members"),
        ("constants.h\n1\n\n3\n4\n", "row 3 is empty"),
        ("a,b\n1,2\n3,\n", "row 3: b is empty"),
        ("a,b\n1,2\n3,4,5\n", "row 3 has 3 cells"),
        ("a;b\n1,250;2\n", "row 2: a is '1,250'"),
        ('a\n""\n1\n2\n', "row 2 is empty"),
        ("a\n(0.5)\n", "minus sign"),
        ("a,a\n1,2\n", "two columns"),
    ],
)
def test_faulty_members(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        read_members(path)
