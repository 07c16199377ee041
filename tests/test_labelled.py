"""Python's labelled tables, instruments' files and stamps in several columns."""

import sys
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from kdv_dolfinx.case.data import read_data_tables
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.implied import with_implied_interval
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.units import unit_warnings
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.readers.tables import read_points

X = [0.0, 30, 60, 90, 120, 150]
U = [0.25, 1.5, 2.75, 0.125, 4, 0.5]
MOMENTS = pd.date_range("2020-02-29 23:59", periods=6, freq="30s")
FRAME = pd.DataFrame({"u": U, "x": X})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record.out"


def read(given, content=None, **keys):
    if content is not None:
        given.write_text(content)
    entries = {"samples" if not hasattr(given, "suffix") else "file": given, **keys}
    table = read_data_tables({"u": entries if keys else given}, {})["u"]
    return table.argument.tolist(), table.values.tolist()


def calendar(*names):
    parts = ("year", "month", "day", "hour", "minute", "second")
    return pd.DataFrame({n: getattr(MOMENTS, p) for n, p in zip(names, parts, strict=True)})


OBJECTS = {
    "columns by name": FRAME,
    "sorted rows": FRAME.sort_values("u"),
    "an index": FRAME.set_index("x"),
    "an index without a name": pd.DataFrame({"level": U}, index=X),
    "remarks": FRAME.assign(note="calm", day="2020-03-01", other=1.0),
    "text": FRAME.astype(str),
    "nullable": FRAME.convert_dtypes(),
    "a Series": pd.Series(U, X),
    "a Series called x": pd.Series(U, X, name="x"),
    "stamps": pd.Series(U, MOMENTS),
    "stamps with a zone": pd.Series(U, MOMENTS.tz_localize("Europe/Oslo")),
    "stamps last": pd.DataFrame({"level": U, "when": MOMENTS}),
    "durations": pd.Series(U, MOMENTS - MOMENTS[0]),
    "date and time": pd.DataFrame({"Date": MOMENTS.normalize(), "Time": MOMENTS.time, "a": U}),
    "a calendar": calendar("Year", "Month", "Day", "Hour", "Minute", "Second").assign(a=U),
    "a dict": {"u": U, "x": X},
    "a DataArray": xr.DataArray(U, {"s": X, "lon": ("s", U), "depth": 3}, "s"),
    "minutes since": xr.DataArray(
        U, [xr.Variable("t", np.divide(X, 60), {"units": "minutes since 2020-01-01"})], "t"
    ),
    "packed": xr.DataArray(np.int16(np.multiply(U, 8)), {"x": X}, attrs={"scale_factor": 0.125}),
    "a Dataset": xr.Dataset({"other": ("x", X), "u": ("x", U)}, {"x": X}),
    "a mooring": xr.DataArray(np.c_[U], {"time": MOMENTS, "latitude": [54.0]}),
    "a structured array": FRAME.to_records(index=False),
    "points": [list(point) for point in zip(X, U, strict=True)],
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_is_read_by_its_labels(name):
    assert read(OBJECTS[name]) == (X, U)


def initial_samples(initial, form="kdv"):
    keywords = {"form": form, "initial": initial, "interval": (0, 150), "end": 1}
    return Problem(load_case({}, keyword_changes(keywords))).samples


@pytest.mark.parametrize(
    "name", ["columns by name", "an index", "a Series", "a dict", "a DataArray", "a Dataset"]
)
def test_initial_data_keeps_its_points(name):
    x, (u,) = initial_samples(OBJECTS[name])
    assert (x.tolist(), u.tolist()) == (X, U)


def test_initial_data_without_points_is_spread_evenly():
    for bare in (pd.Series(U), FRAME[["u"]], xr.DataArray(U)):
        x, (u,) = initial_samples(bare)
        assert (x.tolist(), u.tolist()) == ([0, 25, 50, 75, 100, 125], U)


def test_the_last_frame_of_a_labelled_result_implies_its_interval():
    frames = xr.DataArray([X, U], {"time": [0, 1], "x": X}, name="u")
    for given in (frames, frames.to_dataset(), (X, [U, U])):
        tables = with_implied_interval(
            {"initial": {"samples": given}, "boundary": {"left": "open"}}
        )
        assert tables["domain"]["interval"] == [0, 150]


def test_labels_are_part_of_a_fingerprint():
    array = xr.DataArray(U, {"x": X})
    others = [array.rename(x="t"), FRAME, FRAME.rename(columns={"u": "x", "x": "u"})]
    series = [pd.Series(U, pd.Index(X, name=name)) for name in "xt"]
    assert len(set(map(fingerprint, [array, array.copy(), *others, *series]))) == 6


def test_points_come_scattered_or_on_a_grid():
    grid = xr.DataArray([U, X], {"time": [1, 2], "x": X})
    for given in (grid, grid.T, grid.to_dataframe("u"), grid.to_dataframe("u").reset_index()):
        points, _ = read_points(given, ["u"])
        assert [points[name].tolist() for name in "txu"] == [[1] * 6 + [2] * 6, X + X, U + X]


def test_parquet(path, monkeypatch):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"level": U}, MOMENTS).to_parquet(path)
    assert read(path) == (X, U)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="needs pyarrow"):
        read(path, bridge=1)


CAST = """* Sea-Bird SBE 9 Data File:
# nquan = 3
# name 0 = prDM: Pressure, Digiquartz [db]
# name 1 = depSM: Depth [salt water, m]
# name 2 = t090C: Temperature [ITS-90, deg C]
# bad_flag = -9.990e-29
*END*
      1.000      0.990    20.0000
      2.000      1.980    19.0000
      2.000      1.980    18.0000
      3.000      2.970 -9.990e-29
      4.000      3.960-1.0000e+00
      5.000      4.950    -2.0000
"""


def test_a_cast_is_read_by_its_declarations(path):
    with pytest.raises(InputError, match=r"row 10: x = 2 repeats row 9.*average = true"):
        read(path, CAST, columns=["prDM", "t090C"])
    with pytest.raises(InputError, match=r"row 11: column 't090C' is missing.*bridge = 1"):
        read(path, columns=["prDM", "t090C"], average=True)
    expected = [1, 2, 4, 5], [20, 18.5, -1, -2]
    assert read(path, columns=["pressure", "temperature"], average=True, bridge=1) == expected
    binned = read(path, columns=[1, 3], average=5, interpolation="linear")
    assert binned == ([5 / 3, 4.5], [19, -1.5])


def test_a_cast_without_the_end_of_its_header_keeps_its_declarations(path):
    with pytest.raises(InputError, match="'t090C' is missing"):
        read(path, CAST.replace("*END*", ""), columns=[1, 3], average=True)


def labview(*segments):
    text = "LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\t\n"
    for clock, start, values in segments:
        text += f"\t\nDate\t2020/03/01\nTime\t{clock}\nX0\t{start}\nDelta_X\t3,0E+1\n"
        text += "***End_of_Header***\t\nX_Value\tGauge 1\tComment\n"
        text += "".join(f"\t{value}\tcalm\n".replace(".", ",") for value in values)
    return text


@pytest.mark.parametrize("start", [0, 90])
def test_labview_declares_its_times(path, start):
    text = labview(("10:00:00,5", 0, U[:3]), ("10:01:30,5", start, U[3:]))
    assert read(path, text) == read(path, columns=["X_Value", "Gauge 1"]) == (X, U)
    assert read(path, text.replace("\n", "  \n") + "  \n") == (X, U)


def test_ndbc_marks_gaps_by_column(path):
    rows = ["99 12 31 23 99 999.0 1.0", "00 01 01 00 90 998.0 99.00", "00 01 01 01 999 997.0 MM"]
    path.write_text("\n".join(["YY MM DD hh WD BAR WVHT", *rows]))
    keys = {"interpolation": "linear", "bridge": 1}
    assert read(path, columns=["YY", "WD"], **keys) == ([0, 3600], [99, 90])
    assert read(path, columns=["YY", "BAR"], **keys) == ([0, 3600, 7200], [999, 998, 997])
    with pytest.raises(InputError, match=r"row 3: column 'WVHT' is missing.*gap of 2"):
        read(path, columns=["YY", "WVHT"], **keys)


def test_argo_profiles_are_chosen_and_their_bad_values_are_gaps(path):
    axes = "N_PROF", "N_LEVELS"
    flags = np.array([list("111111 "), list("114111 ")], "S1")
    pressure = [[*X, np.nan]] * 2
    temperature = [[*U, np.nan], [*X, np.nan]]
    floats = xr.Dataset(
        {"PRES": (axes, pressure), "TEMP": (axes, temperature), "TEMP_QC": (axes, flags)}
    )
    keys = {"columns": ["PRES", "TEMP"], "bridge": 1}
    assert read(floats, profile=1, **keys) == (X, U)
    assert read(floats, profile=2, **keys)[0] == [0, 30, 90, 120, 150]
    floats[["PRES", "TEMP"]].to_netcdf(path, format="NETCDF3_CLASSIC")
    assert read(path, profile=1, **keys) == (X, U)
    for profile, remedy in ((None, "profile = 1"), (3, "from 1 to 2")):
        with pytest.raises(InputError, match=f"2 profiles.*{remedy}"):
            read(path, profile=profile, **keys)


def stamped(template, header="time,u\n"):
    return header + "".join(template.format(m, u) + "\n" for m, u in zip(MOMENTS, U, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        stamped("{:%d.%m.%y %X};{}", "time;u\n"),
        stamped("{:%d/%m/%y %X},{}"),
        stamped("{:%X,%Y-%m-%d},{}", "Time,Date,u\n"),
        stamped("{:%Y,%m,%d,%H,%M,%S},{}", "yyyy,mm,dd,hh,mm,ss,level\n"),
        stamped("{:%d %m %Y %X} {}", "day month year time level\n"),
        stamped("{},{}").replace("2020-03-01 00:00:00", "2020-02-29 24:00"),
    ],
)
def test_stamps(path, text):
    assert read(path, text) == (X, U)


def test_a_whole_number_after_a_stamp_is_a_value(path):
    assert read(path, "".join(f"{m},{1200 + m.second}\n" for m in MOMENTS))[1][:2] == [1200, 1230]


@pytest.mark.parametrize(("layout", "dates"), [("%y/%m/%d", "ymd"), ("%m/%d/%Y", "mdy")])
def test_dates_in_an_unclear_order_need_their_key(path, layout, dates):
    days = pd.date_range("2021-03-04", periods=6)
    text = "".join(f"{day:{layout}},{u}\n" for day, u in zip(days, U, strict=True))
    with pytest.raises(InputError, match=f'dates = .*"{dates}"'):
        read(path, text)
    assert read(path, dates=dates)[0] == [86400 * n for n in range(6)]


def test_serial_dates(path):
    text = "".join(f"{43891 + x / 86400:.10f},{u}\n" for x, u in zip(X, U, strict=True))
    with pytest.raises(InputError, match='dates = "serial"'):
        read(path, text, origin="2020-03-01")
    assert read(path, dates="serial", origin="2020-03-01T00:01")[0] == [x - 60 for x in X]


@pytest.mark.parametrize("layout", ["h:mm", "[h]:mm"])
def test_a_sheets_day_may_end_at_24(path, layout):
    book = openpyxl.Workbook()
    for row, (day, hour) in enumerate([(1, 22), (1, 23), (1, 24), (2, 1)], 1):
        book.active.append([datetime(2020, 3, day), hour / 24, 1.5])
        book.active.cell(row, 2).number_format = layout
    book.save(path)
    assert read(path)[0] == [0, 3600, 7200, 10800]


def test_a_sheets_date_and_time_are_joined(path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "level"])
    for day, u in enumerate(U, 1):
        book.active.append([datetime(2020, 3, day), time(day), u])
    book.save(path)
    for columns in (None, ["Date", "level"], ["Time", "level"]):
        assert read(path, columns=columns) == ([25 * 3600 * n for n in range(6)], U)


DAYS = pd.date_range("2021-03-29 01:00", periods=6, freq="25h")
SERIAL = (DAYS.normalize() - pd.Timestamp("1899-12-30")).days
DATES = {"serial": SERIAL, "packed": DAYS.strftime("%Y%m%d").astype(int), "typed": DAYS.normalize()}
CLOCKS = {"text": DAYS.strftime("%H:%M"), "typed": DAYS.time, "fraction": DAYS.hour / 24}


@pytest.mark.parametrize("order", [["Date", "Time", "u"], ["Time", "u", "Date"]])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("day", DATES)
def test_a_day_keeps_its_time(path, day, clock, order):
    frame = pd.DataFrame({"Date": DATES[day], "Time": CLOCKS[clock], "u": U})[order]
    frame.to_csv(path, index=False)
    keys = {"origin": "2021-03-29", **({"dates": "serial"} if day == "serial" else {})}
    expected = [3600 + 90000 * n for n in range(6)], U
    for given in (frame, path):
        assert read(given, columns=["Date", "u"], **keys) == expected
        if day == "serial":
            assert read(given, **keys) == expected


def test_a_serial_day_never_drops_a_time(path):
    frame = pd.DataFrame({"Date": SERIAL, "Time": DAYS - DAYS.normalize(), "u": U})
    assert read(frame, dates="serial")[0][1] == 90000
    with pytest.raises(InputError, match='set dates = "serial"'):
        read(frame, columns=["Date", "u"])
    with pytest.raises(InputError, match="no times of day"):
        read(frame.assign(Time=100 * DAYS.hour), columns=["Date", "u"], dates="serial")
    with pytest.raises(InputError, match="cannot be values"):
        read(frame[["Date", "Time"]].assign(Time=DAYS.time), dates="serial")
    frame.assign(Time=DAYS.time).to_csv(path, index=False, header=False)
    assert read(path, columns=[1, 3], dates="serial")[0][1] == 90000


def test_a_series_needs_its_argument():
    with pytest.raises(InputError, match="only numbers its rows"):
        read(FRAME.u)


def test_gaps_at_the_ends_may_be_trimmed():
    padded = pd.Series([np.nan, *U[1:5], np.nan], X)
    assert read(padded, trim=True) == (X[1:5], U[1:5])
    with pytest.raises(InputError, match="bridge = 1"):
        read(padded.mask(padded == U[2]), trim=True)


def flume(**keywords):
    usual = {"form": "surface_waves", "depth": 1, "initial": 0, "interval": (0, 150), "end": 150}
    return load_case({}, keyword_changes(usual | keywords))


RECORDS = pd.DataFrame({"crest": [np.nan, *U[1:]], "toe": U}, MOMENTS)


@pytest.mark.parametrize(
    "measured",
    [
        RECORDS,
        {"samples": RECORDS, "origin": MOMENTS[0]},
        xr.DataArray(RECORDS, dims=["time", "gauge"]),
        xr.DataArray(RECORDS, dims=["time", "gauge"]).T,
    ],
)
def test_records_of_named_gauges_may_start_late(measured):
    output = flume(gauges=pd.Series({"toe": 1, "crest": 2}), measured=measured).output
    assert output.gauge_names == ("toe", "crest")
    found = [record.where_recorded(t=X) for record in output.measured]
    np.testing.assert_allclose(found, RECORDS[["toe", "crest"]].T)


def test_a_misspelt_gauge_is_named():
    with pytest.raises(InputError, match=r"'tow'.*toe"):
        flume(gauges={"toe": 1, "crest": 2}, measured={"tow": RECORDS.toe})


def test_another_unit_gets_a_warning_unless_it_is_scaled():
    bed = xr.DataArray(U, [xr.Variable("x", X, {"units": "km"})], "x")
    levels = pd.DataFrame({"x (m)": X, "depth [cm]": U})
    for depth, unit in ((bed + 1, "km"), (levels + 1, "cm")):
        (warning,) = unit_warnings(Equation(flume(depth=depth)))
        assert f"equation.depth takes samples in {unit}" in warning
    assert not unit_warnings(Equation(flume(depth=levels + 1, gravity=981)))
    assert not unit_warnings(Equation(flume(depth="1 + bed(x/1000)", data={"bed": bed})))


def test_a_snapshot_along_another_axis_of_the_same_length_is_refused():
    snapshot = xr.Dataset({"u": ("z", U), "v": (("t", "x"), [U])}, {"t": [0.0], "x": X, "z": X})
    with pytest.raises(InputError, match="does not lie over"):
        read_points(snapshot, ["u"])


def test_durations_are_no_serial_dates():
    with pytest.raises(InputError, match="Remove dates"):
        read(pd.Series(U, MOMENTS - MOMENTS[0]), dates="serial")


def test_an_instruments_title_in_a_sheet_is_only_a_title(path):
    book = openpyxl.Workbook()
    for row in [["LabVIEW Measurement"], ["x", "u"], *zip(X, U, strict=True)]:
        book.active.append(row)
    book.save(path)
    assert read(path) == (X, U)


def test_a_place_keeps_its_unit_beside_a_calendar():
    frame = calendar("Year", "Month", "Day", "Hour", "Minute", "Second")
    grid = pd.concat([frame.assign(**{"x (km)": x, "u": U}) for x in (0, 1)], ignore_index=True)
    assert read_data_tables({"u": grid}, {})["u"].units == ("km", "", "")
