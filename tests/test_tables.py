"""Samples from text tables, NumPy and NetCDF files, and arrays."""

import contextlib
import random

import numpy as np
import pytest
from scipy.io import netcdf_file

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import PLAIN
from kdv_dolfinx.readers.samples import samples_in_interval
from kdv_dolfinx.readers.tables import field_columns
from kdv_dolfinx.readers.text import read_text

pytestmark = pytest.mark.filterwarnings("error")

X = [-1, -0.5, 0, 0.5, 1, 1.5]
U = [-0.25, 1.5, -2.75, 0.125, 4, 0.5]


def rows(template="{},{}\n"):
    return "".join(template.format(x, u) for x, u in zip(X, U, strict=True))


CLEAN = "x,u\n" + rows()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wave.csv"


def read(path, content=None, columns=None, interval=(-1, 1.5)):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    x, (u,) = samples_in_interval(field_columns(path, columns, ["u"]), interval, PLAIN)
    return x.tolist(), u.tolist()


ORDINARY = {
    "clean": CLEAN,
    "no header": rows(),
    "spaces": "  X    U\n" + rows("  {:<6} {}  \n"),
    "tabs": "x\tu\n" + rows("{}\t{}\n"),
    "decimal commas": "x;u\n" + rows("{};{}\n").replace(".", ","),
    "quoted decimal commas": "x,u\n" + rows('"{}","{}"\n').replace(".", ","),
    "declared delimiter": "sep=|\nx|u\n" + rows("{}|{}\n"),
    "fortran": rows(" {:.6E} {:.6E}\n").replace("E", "D"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "titles and units": "Run 3, 20 Hz\nRate,20\n\nx,u\n(m),(m/s)\n" + rows(),
    "numbered columns": "x,u\n(1),(2)\n" + rows(),
    "comment header": "# u x\n" + rows("{1} {0}\n"),
    "units in names": "U [m],X (m)\n" + rows("{1},{0}\n"),
    "index column": ",x,u\n" + rows("7,{},{}\n"),
    "text column": "site,x,u\n" + rows('"Bay, north",{},{}\n'),
    "blank rows": "x,u,\n" + rows("{},{},\n,,\n\n"),
    "footer": CLEAN + "Total,3.125\nEnd of file\n",
    "joined files": CLEAN.replace("0.5,0.125", "x,u\n0.5,0.125"),
    "descending": "\n".join(rows().split()[::-1]),
    "gaps outside": "x,u\n-3,NaN\n-2,-9999\n" + rows() + "2,\n",
    "carriage returns": CLEAN.replace("\n", "\r"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(path, name):
    assert read(path, ORDINARY[name]) == (X, U)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(path, encoding):
    content = ("Zeit,Höhe\n" + rows()).replace("\n", "\r\n").encode(encoding)
    assert read(path, content, ["zeit", "HÖHE"]) == (X, U)


def test_a_gauge_record_by_name_or_number_is_cut_to_the_interval(path):
    path.write_text(
        "\t\tRun2.txt\nProblem #3, Case B\n30 sec of data from 5 to 35 sec, Gages 4-5\n\n"
        "Time     G4_M     G5_M\n\n" + rows("{}    9.5    {}    \n")
    )
    for columns in (["Time", "G5_M"], [1, 3], ["time", "3"]):
        assert read(path, None, columns, (-0.5, 1)) == (X[1:5], U[1:5])


def test_a_row_of_ones_is_data_and_not_units(path):
    table = "x,u\nm,1\n0,1\n0.25,0\n0.5,-1\n0.75,0\n1,1\n"
    assert read(path, table, interval=(0, 1))[1] == [1, 0, -1, 0, 1]


def test_the_column_numbers_of_pandas_are_not_a_sample(path):
    assert read(path, "0,1\n" + rows("{:.2f},{}\n")) == (X, U)
    indexed = "".join(f"{index},{row}\n" for index, row in enumerate(rows().split()))
    assert read(path, ",0,1\n" + indexed, [2, 3]) == (X, U)
    assert read(path, "0,1\n0.5,2\n1.0,3\n1.5,4\n", interval=(0, 1.5))[1] == [1, 2, 3, 4]


def test_other_cells_show_what_a_comma_means(path):
    table = "x;u\n0;1,234\n1;2\n2;3\n3;{}\n"
    assert read(path, table.format("0,5"), interval=(0, 3))[1] == [1.234, 2, 3, 0.5]
    assert read(path, table.format("1,000.5"), interval=(0, 3))[1] == [1234, 2, 3, 1000.5]
    with pytest.raises(InputError, match=r"row 2: '1,234' .* ambiguous"):
        read(path, table.format("4"), interval=(0, 3))


def test_ends_with_six_digits_move_onto_the_interval(path):
    content = "".join(f"{x:.6g},1\n" for x in np.linspace(-np.pi, np.pi, 9))
    x, _ = read(path, content, interval=(-np.pi, np.pi))
    assert (len(x), x[0], x[-1]) == (9, -np.pi, np.pi)


REFUSED = {
    "row 4: column 'u' is empty": CLEAN.replace("-2.75", ""),
    "row 4: column 'u' holds '#N/A'": CLEAN.replace("-2.75", "#N/A"),
    "row 4: -9999 looks like a code": CLEAN.replace("-2.75", "-9999"),
    "row 4: '2.7five' in column 'u' is not a number": CLEAN.replace("-2.75", "2.7five"),
    "row 4: it has 3 cells": CLEAN.replace("-2.75", "-2,75"),
    "row 3: it has 1 cell": rows("{} {}\n").replace("0 -2.75", "-2.75"),
    "row 2: '(1)' in column 'x'": CLEAN.replace("-1,-0.25", "(1),(0.25)"),
    "row 1: '1-' in column 1": rows().replace("-1,", "1-,"),
    "row 8: x = 0 repeats row 4": CLEAN + "0,1\n",
    "Say which hold x, u": "a,b,c\n" + rows("{},{},1\n"),
    "has 3 samples": "0,1\n0.5,1\n1,1\n",
    "no samples between x = -1 and 1": "1,1\n1.1,1\n1.3,1\n1.5,1\n",
    "no rows of numbers": "x,u\n",
    "is empty": "",
    "not text": b"\x1f\x8b\x08",
    "cut short": b"\x89HDF\r\n\x1a\n",
    "damaged": b"\x93NUMPY\x01",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(path, cause):
    with pytest.raises(InputError, match=r"wave\.csv") as caught:
        read(path, REFUSED[cause])
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["x", "heigth"], "Did you mean 'height'"),
        ([0, 1], "number from 1"),
        (["x"], "must list 2"),
        (["x", 1], "from one column"),
    ],
)
def test_wrong_columns(path, columns, message):
    with pytest.raises(InputError, match=message):
        read(path, "x,height\n" + rows(), columns)


def test_wrong_paths(path):
    path.write_text(CLEAN)
    with pytest.raises(InputError, match=r"Did you mean 'wave\.csv'"):
        read(path.with_name("waves.csv"))
    with pytest.raises(InputError, match="is a folder"):
        read(path.parent)
    with pytest.raises(InputError, match="over the limit of 10"):
        read_text(path, limit=10)


def test_numpy_files(tmp_path):
    for array in (np.array([X, U]), np.array([X, U]).T, np.rec.fromarrays([U, X], names="u,x")):
        np.save(tmp_path / "a.npy", array)
        assert read(tmp_path / "a.npy") == (X, U)
    np.savez(tmp_path / "a.npz", u=[X, U], x=X, time=[0, 1])
    assert read(tmp_path / "a.npz") == (X, U)
    np.save(tmp_path / "a.npy", np.array([X, None], dtype=object))
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path / "a.npy")


def test_netcdf_gives_its_last_frame_unpacked_and_its_gaps(path):
    with netcdf_file(path, "w", version=2) as file:
        file.createDimension("time", None)
        file.createDimension("x", len(X))
        file.createVariable("x", "d", ["x"])[:] = X
        u = file.createVariable("u", "h", ["time", "x"])
        u[:], u.scale_factor = 8 * np.array([X, U]), 0.125
        holed = file.createVariable("holed", "d", ["x"])
        holed[:], holed._FillValue = U, 4.0
    assert read(path) == (X, U)
    with pytest.raises(InputError, match="index 4: column 'holed' is missing"):
        read(path, None, ["x", "holed"])


def test_arrays_are_sorted_and_checked_like_files():
    columns = field_columns((X[::-1], [U[::-1], X[::-1]]), None, ["u", "v"])
    x, values = samples_in_interval(columns, (-1, 1.5), PLAIN)
    assert (x.tolist(), values.tolist()) == (X, [U, X])
    for wrong in (U[1:], np.array(U) * 1j, np.ma.masked_equal(U, 4)):
        with pytest.raises(InputError, match=r"^The initial data"):
            read((X, wrong))


def test_random_layouts_give_back_the_numbers_written(path):
    rng = random.Random(3)
    for _ in range(400):
        delimiter = rng.choice([",", ", ", ";", "\t", " ", "   "])
        mark = "." if "," in delimiter else rng.choice(".,")
        notation = rng.choice(["{:.4f}", "{:+.4f}", "{:.8e}", "{:.8E}"])
        count = rng.randint(5, 40)
        x = [round(i - 3 + rng.uniform(0, 0.5), 4) for i in range(count)]
        u = [round(rng.uniform(-50, 50), 4) for _ in x]
        columns = {"Time": x, "Eta": u, "Other": u[::-1]}
        names = rng.sample(list(columns), 3)
        lines = [
            delimiter.join(notation.format(columns[name][i]).replace(".", mark) for name in names)
            for i in rng.sample(range(count), count)
        ]
        lines.insert(rng.randrange(count), rng.choice(["", "# paused"]))
        title = rng.sample(["Flume test", "Run 12 of 30", "", "Date: 2024-03-01", "# 20 Hz"], 2)
        units = rng.choice([[], [delimiter.join(["[m]"] * 3)]])
        text = rng.choice(["\n", "\r\n"]).join([*title, delimiter.join(names), *units, *lines])
        content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert read(path, content, ["time", "eta"], (x[0], x[-1])) == (x, u), text


def test_damaged_files_give_samples_or_an_input_error(path):
    rng = random.Random(4)
    for _ in range(1500):
        content = bytearray(rng.choice(list(ORDINARY.values())).encode())
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.randint(0, 9)] = rng.choices(b'\n\t ,;"#.-e19(x\0\xff', k=2)
        with contextlib.suppress(InputError):
            x, u = read(path, content)
            assert np.isfinite(u).all() and (np.diff(x) > 0).all()
