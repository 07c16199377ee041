"""[data] tables, gap codes and bridged gaps."""

import numpy as np
import pytest

from kdv_dolfinx.case.data import read_data_tables
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.expressions.table import Table
from kdv_dolfinx.problem.boundaries.signal import at_stages
from kdv_dolfinx.timestepping.runge_kutta import collocation

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(60) / 2
LEVEL = np.round(130 + 10 * np.sin(T / 3), 2)


def table(entries):
    return read_data_tables({"level": entries}, {})["level"]


def saved(tmp_path, text, **entries):
    (tmp_path / "a.csv").write_text(text)
    return table({"file": tmp_path / "a.csv", **entries})


def record(values):
    return "t,level\n" + "".join(f"{t},{v}\n" for t, v in zip(T, values, strict=True))


def with_value(value, rows, values=LEVEL):
    return np.where(np.isin(np.arange(len(T)), rows), value, values)


@pytest.mark.parametrize(
    "text",
    [
        "3 1\n-9 2\n",
        "height,x\n1,3\n2,-9\n",
        "a,level,t (s)\n0,1,3\n0,2,-9\n7,,\n",
        "x,z\n3,1\n-9,2",
    ],
)
def test_a_table_is_sorted_and_not_cut(tmp_path, text):
    found = saved(tmp_path, text, interpolation="linear")
    assert (found.argument.tolist(), found.values.tolist()) == ([-9, 3], [2, 1])


def test_a_rewritten_file_is_read_again(tmp_path):
    for value in (1, 2):
        assert saved(tmp_path, f"0 {value}\n1 5\n", interpolation="linear").values[0] == value


def test_arrays_stand_for_a_file():
    for given in ((T[::-1], LEVEL[::-1]), np.c_[T, LEVEL], {"samples": [list(T), list(LEVEL)]}):
        assert np.array_equal(table(given).values, LEVEL)
    for wrong in (LEVEL, (T, LEVEL[1:]), 3, (T[:3], LEVEL[:3]), {"samples": (T, T), "colums": 1}):
        with pytest.raises(InputError, match=r"data\.level"):
            table(wrong)


@pytest.mark.parametrize("code", [999.9, 99.0, -9999.9, -32767, 9.96921e36, 1e20, -888, 512.3])
@pytest.mark.parametrize("rows", [[21], [0], [21, 22, 40]])
def test_a_gap_code_is_refused_until_it_is_named_and_bridged(tmp_path, code, rows):
    text = record(with_value(code, rows))
    with pytest.raises(InputError, match=f"row {rows[0] + 2}: .* looks like a code"):
        saved(tmp_path, text)
    with pytest.raises(InputError, match=f"row {rows[0] + 2}: .* marks a missing .* bridge = "):
        saved(tmp_path, text, missing=code)
    bridged = saved(tmp_path, text, missing=code, bridge=True)
    assert np.array_equal(bridged.values, np.delete(LEVEL, rows))
    assert saved(tmp_path, text, missing=[]).values[rows[0]] == code


def test_rows_that_a_logger_skipped_are_a_gap_too():
    samples = np.delete([T, LEVEL], range(20, 32), axis=1)
    with pytest.raises(InputError, match=r"lacks 12 samples between 9\.5 and 16"):
        table(samples)
    for remedy in ({"bridge": 12}, {"interpolation": "linear"}):
        assert len(table({"samples": samples, **remedy}).values) == 48


def test_a_long_gap_is_not_bridged(tmp_path):
    with pytest.raises(InputError, match=r"row 7: .* gap of 4 samples"):
        saved(tmp_path, record(with_value(np.nan, [5, 6, 7, 8])), bridge=3)


@pytest.mark.parametrize(
    "values",
    [
        np.exp(-((T - 15) ** 2) * 2),
        np.exp(-((T - 15.2) ** 2) * 4),
        np.where(abs(T - 15) < 1, 5.0, 0),
        with_value(0.5, [9], np.ones(60)),
        np.where(T < 2, 999.9, 1025),
        with_value(99.9, [20], 90 + T),
        np.random.default_rng(1).standard_t(3, 60),
    ],
)
def test_pulses_steps_and_noise_are_data(values):
    assert np.array_equal(table((T, values)).values, values)


@pytest.mark.parametrize("samples", [5, 9, 40])
def test_the_stages_see_the_mean_of_a_noisy_record(samples):
    t = np.arange(200.0)
    table = Table("p", t, np.random.default_rng(samples).normal(size=len(t)))
    record = parse("p(t)", where="left.u", variables=["t"], tables={"p": table})
    scheme = collocation("radau", 8)
    weights, times = np.linalg.inv(scheme.rates)[-1], 20.3 + samples * np.r_[0, scheme.nodes]
    mean = record(t=np.linspace(times[0], times[-1], 20001)[1::2]).mean()
    missed = abs(weights @ record(t=times[1:]) - mean)
    assert abs(weights @ at_stages(lambda t: record(t=t), 1.0, times)[1:] - mean) < missed / 10
