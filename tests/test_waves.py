"""Travelling waves, their stability and the dispersion relation, against known answers and runs."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from manual import follow
from scipy import optimize, special

import kdv_dolfinx as kdv
from kdv_dolfinx.cli import main
from kdv_dolfinx.solutions import sech

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
TESTS = Path(__file__).parent
WATER = {"form": "whitham", "depth": 1, "gravity": 1}
GARDNER = {"form": "gardner", "nonlinearity": 1, "cubic": -1}
SERRE = {"form": "green_naghdi", "depth": 1, "gravity": 1, "alpha": 1}
X = np.linspace(-12, 12, 97)


def cnoidal(m, wavelength, mean):
    """Return the height, the speed and the values of KdV's wave."""
    k = 2 * special.ellipk(m) / wavelength
    height = 12 * m * k**2
    trough = mean - height * (special.ellipe(m) / special.ellipk(m) - 1 + m) / m
    values = trough + height * special.ellipj(k * X, m)[1] ** 2
    return height, trough + 4 * k**2 * (2 * m - 1), values


@pytest.mark.parametrize(("m", "form"), [(0.01, "kdv"), (0.6, "kdv_ldg"), (0.9999, "kdv")])
@pytest.mark.parametrize("given", ["height", "speed"])
def test_cnoidal_waves_are_the_elliptic_functions(m, form, given):
    height, speed, values = cnoidal(m, 7, 0.3)
    known = {"height": height, "speed": speed}
    wave = kdv.travelling_wave(form=form, wavelength=7, mean=0.3, **{given: known[given]})
    assert (wave.height, wave.speed) == pytest.approx((height, speed), rel=1e-7)
    assert wave(X) == pytest.approx(values, abs=1e-7 * height)


@pytest.mark.parametrize(
    ("entries", "speed", "values"),
    [
        ({"height": 3, "mean": -2}, -1, 3 * sech(X / 2) ** 2 - 2),
        ({"height": 3, "dispersion": -1}, -1, -3 * sech(X / 2) ** 2),
        ({"height": 6**0.5, "form": "generalised_kdv", "sign": -1}, 1, -(6**0.5) * sech(X)),
        ({"height": 105 / 169, "form": "kawahara"}, 36 / 169, 105 / 169 * sech(X / 52**0.5) ** 4),
        ({"height": 12, "form": "bbm"}, 5, 12 * sech(0.2**0.5 * X) ** 2),
        ({"height": 0.9, **GARDNER}, 0.165, 0.99 / (1 + 0.1 * np.cosh(0.165**0.5 * X))),
        ({"speed": 0.16665, **GARDNER}, 0.16665, 0.9999 / (1 + np.cosh(0.16665**0.5 * X) / 100)),
        ({"height": 1, "form": "hirota_satsuma"}, -1, np.array([sech(X / 2**0.5) ** 2, 0 * X])),
    ],
)
def test_solitary_waves_by_their_height(entries, speed, values):
    wave = kdv.travelling_wave(**entries)
    assert wave.speed == pytest.approx(speed, rel=1e-9)
    assert wave(X) == pytest.approx(values, abs=1e-8)


def test_serres_wave_travels_either_way():
    eta = 0.44 * sech((3 * 0.44) ** 0.5 / 2.4 * X) ** 2
    for entries, speed in ({"height": 0.44}, 1.2), ({"speed": -1.2}, -1.2):
        wave = kdv.travelling_wave(**entries, **SERRE)
        assert wave(X) == pytest.approx(np.array([eta, speed * eta / (1 + eta)]), abs=1e-9)


def test_a_fast_wave_is_found_where_linear_speeds_are_bounded():
    # Camassa-Holm's m (c - u)^2 is constant, and on the level a its crest is u = c - 2 a.
    form = TESTS / "demo_forms" / "camassa_holm.py"
    assert kdv.travelling_wave(form=form, speed=9, mean=1)(0) == pytest.approx(16, rel=1e-9)


def test_a_wave_beyond_its_model_is_doubted():
    with pytest.warns(kdv.KdVWarning, match="too short for KdV"):
        kdv.travelling_wave(form="surface_waves", depth=5, height=0.1, wavelength=6)


def test_degasperis_procesis_wave_needs_a_level():
    form = TESTS / "demo_forms" / "degasperis_procesi.py"
    # Integrating twice, the crest on the level a is at c - a - sqrt(a c).
    assert kdv.travelling_wave(form=form, speed=9, mean=1)(0) == pytest.approx(5, rel=1e-9)
    with pytest.raises(kdv.InputError, match="no dispersion"):
        kdv.travelling_wave(form=form, speed=9)


def test_a_systems_periodic_wave_travels_unchanged():
    case = {"form": TESTS / "demo_forms" / "camassa_holm.py"}
    wave = kdv.travelling_wave(height=1, mean=1, wavelength=10, **case)
    run = kdv.solve(initial=pickle.loads(pickle.dumps(wave)), end=2, **case)
    assert run(X / 3) == pytest.approx(wave(X / 3, 2), abs=1e-5)


def test_a_run_takes_the_waves_equation_unless_it_states_one():
    water = {"form": "whitham", "depth": "d", "gravity": 1, "constants": {"d": 2}}
    wave = kdv.travelling_wave(height=0.1, wavelength=9, **water)
    assert kdv.solve(initial=wave, end=2)(X) == pytest.approx(wave(X, 2), abs=1e-6)
    with pytest.warns(kdv.KdVWarning, match="its own depth, gravity"):
        kdv.solve(initial=wave, form="whitham", end=0.1)


def test_a_branch_says_where_and_why_it_ends():
    with pytest.warns(kdv.KdVWarning, match=r"ends at the height 0\.99.* flatten"):
        branch = kdv.travelling_wave(height=[0.2, 0.8, 1.1, 1.2], **GARDNER)
    assert branch.speed == pytest.approx(branch.height / 3 - branch.height**2 / 6, rel=1e-9)
    assert [wave.height for wave in branch] == pytest.approx([0.2, 0.8])
    with pytest.raises(kdv.InputError, match=r"ends at the height 0\.7.* peak"):
        kdv.travelling_wave(height=1, wavelength="2*pi", **WATER)


@pytest.mark.parametrize(("power", "growth"), [(3, 0), (4, 0), (5, 0.6345076)])
def test_solitons_grow_beyond_the_critical_power(power, growth):
    found = kdv.travelling_wave(form="generalised_kdv", power=power, speed=1).stability()
    assert found.growth_rate == found.eigenvalues.real.max() == pytest.approx(growth, abs=1e-7)


def test_slow_growth_begins_where_the_momentum_falls_with_the_speed(tmp_path):
    form = tmp_path / "mixed.py"
    form.write_text(
        "from ufl import dx\n"
        "def residual(u, u_t, v, p):\n"
        "    return (u_t*v - (u**2/2 + u**6/6)*v.dx(0) + u.dx(0)*v.dx(0).dx(0))*dx\n"
    )
    x = np.linspace(-60, 60, 4001)
    waves = kdv.travelling_wave(form=form, height=[1.55, 1.56, 1.8, 1.81])
    momenta = np.array([wave(x) @ wave(x) for wave in waves])
    assert momenta[1] > momenta[0] and momenta[3] < momenta[2]
    assert waves[0].stability().growth_rate == 0 < waves[2].stability().growth_rate


def test_whithams_short_waves_are_modulated():
    short = kdv.travelling_wave(height=0.05, wavelength=np.pi, **WATER)
    long = kdv.travelling_wave(height=0.05, wavelength=2 * np.pi / 0.8, **WATER)
    assert (short.speed, long.speed) == pytest.approx((0.695174818, 0.912220491), abs=1e-9)
    found = short.stability()
    assert found.growth_rate == pytest.approx(6.41e-4, abs=5e-7)
    assert found.exponent == pytest.approx(0.045, abs=5e-4)
    assert long.stability().growth_rate == 0


@pytest.mark.parametrize("k", [1.14, 1.152])
def test_low_waves_turn_unstable_at_the_known_wavenumber(k):
    wave = kdv.travelling_wave(height=0.002, wavelength=2 * np.pi / k, **WATER)
    assert (wave.stability().growth_rate > 0) == (k > 1.146)


def test_a_narrow_band_of_growth_is_found_where_opposed_waves_collide():
    found = kdv.travelling_wave(height=0.02, wavelength=8, **SERRE).stability()

    def omega(wavenumbers):
        k = wavenumbers * np.pi / 4
        return k / np.sqrt(1 + k**2 / 3)

    # Two of the wave's quanta turn into one that runs ahead and one that runs against it.
    exponent = optimize.brentq(lambda mu: omega(2 + mu) + omega(mu) - 2 * omega(1), 0, 0.5)
    assert found.growth_rate > 0 and found.exponent == pytest.approx(exponent, abs=1e-3)


def test_a_steep_cnoidal_wave_is_stable():
    assert not kdv.travelling_wave(height=20, wavelength=8).stability().eigenvalues.real.any()


@pytest.mark.parametrize(
    ("entries", "wavelengths", "interval"),
    [
        ({"power": 2, "height": 3, "wavelength": 10}, 3, (0, 30)),
        ({"power": 5, "speed": 1}, None, (-25, 25)),
    ],
)
def test_a_run_from_the_mode_grows_at_the_rate(entries, wavelengths, interval):
    wave = kdv.travelling_wave(form="generalised_kdv", **entries)
    found = wave.stability(wavelengths)
    case = {"form": "generalised_kdv", "power": entries["power"], "interval": interval}
    run = kdv.solve(initial=found.disturbed(1e-4), end=2, tolerance=1e-8, frames=2, **case)
    x = np.linspace(*interval, 600, endpoint=False)
    ratio = np.linalg.norm(run(x) - wave(x, 2)) / np.linalg.norm(1e-4 * found.mode(x))
    assert np.log(ratio) / 2 == pytest.approx(found.growth_rate, rel=2e-3)


def test_dispersion_relations():
    k = np.array([-1, 0, 0.5, 3])
    level = kdv.dispersion_relation(form="kdv_mixed", k=k, mean=2)
    assert np.ravel(level) == pytest.approx(2 * k - k**3)
    assert level.phase_speed[:, 0] == pytest.approx(2 - k**2)
    assert level.group_speed[:, 0] == pytest.approx(2 - 3 * k**2)
    system = kdv.dispersion_relation(form="hirota_satsuma", k=k)
    assert system.omega == pytest.approx(np.outer(k**3, [0.5, -1]))
    damped = kdv.dispersion_relation(form="kdv_burgers", k=k)
    assert damped.omega[:, 0] == pytest.approx(-(k**3) - 1j * k**2)
    water = kdv.dispersion_relation(k=2, **WATER)
    assert water.omega == pytest.approx((2 * np.tanh(2)) ** 0.5)
    assert water.group_speed / water.phase_speed == pytest.approx(0.5 + 2 / np.sinh(4))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({}, "either a speed or a height"),
        ({"speed": 1, "height": 3}, "either a speed or a height"),
        ({"height": -1}, "sign = -1"),
        ({"height": []}, "empty"),
        ({"height": np.nan}, "finite"),
        ({"height": 1, "wavelength": 0}, "above 0"),
        ({"height": 1, "mean": [1, 2]}, "one mean"),
        ({"height": 1, "nonlinearity": 0}, "do not depend on the level"),
        ({"height": 1, "sign": -1}, "no wave of that sign"),
        ({"height": 1, "dispersion": "2 + sin(x)"}, "dispersion depends on x"),
        ({"height": 1, "form": "forced_kdv", "forcing": 1}, "does not stay at rest"),
        ({"height": 1, "form": "ostrovsky", "rotation": 1}, "Give a wavelength"),
        ({"height": 1, "form": "ostrovsky", "rotation": 1, "mean": 1}, "does not stay at rest"),
        ({"height": 1, "wavelength": 9, "form": "kdv_burgers"}, "damped"),
        ({"height": 1, "wavelength": 9, "dispersion": 0}, "second harmonic"),
        ({"speed": -1, "wavelength": 10}, "Linear ones travel at -0.39"),
    ],
)
def test_refusals_give_the_reason(entries, message):
    with pytest.raises(kdv.InputError, match=message):
        kdv.travelling_wave(**entries)


def columns(path):
    with path.open() as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize(
    ("words", "stem"),
    [
        ("travelling-wave kdv --height 1 --wavelength 2*pi", "wave"),
        ("travelling-wave cnoidal --speed 1 2 --mean -1", "branch"),
        ("stability generalised_kdv --height 3 --wavelength 10 --wavelengths 2", "stability"),
        ("dispersion-relation hirota_satsuma --k 0 1 2", "dispersion"),
        ("spectrum zabusky-kruskal", "spectrum"),
    ],
)
def test_the_commands_write_the_stored_formats(words, stem, tmp_path, capsys):
    command = [*words.split(), "--output", str(tmp_path)]
    assert main(command) == 0 and "---" in capsys.readouterr().out
    assert (tmp_path / f"{stem}.png").stat().st_size > 10_000
    for path in tmp_path.glob("*.csv"):
        stored = columns(TESTS / "stored" / "reports-1" / path.name)
        written = columns(path)
        assert list(written) == list(stored) and set(written["format_version"]) == {1}
        if path.stem == stem:  # a mode's phase, and the order of conjugates, are arbitrary
            first = [abs(values[0]) for values in stored.values()]
            assert [abs(values[0]) for values in written.values()] == pytest.approx(first, abs=1e-6)
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


def test_a_saved_wave_is_initial_data():
    found = kdv.spectrum(initial=TESTS / "stored" / "reports-1" / "wave.csv")
    assert found.height[:2] == pytest.approx([1, 0], abs=1e-6)


def test_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = follow("waves.md")
    assert names["fitting"].growth_rate == pytest.approx(names["spectrum"].growth_rate, rel=0.01)
