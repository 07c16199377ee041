"""Every solver's settings: for each problem, one rung for each error of `TARGETS`.

A rung is the cheapest setting that a search found to reach its error, and holds the arguments
that follow the problem in `ours.solve_tuned`, `fourier.solve`, `peers.solve_dedalus` or
`peers.solve_sangkuriang`.
"""

TARGETS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)

# (cells, degree, steps, Newton tolerance).
OURS: dict[str, tuple[tuple[int, int, int, float], ...]] = {
    "two_soliton": (
        (21, 10, 24, 9e-5),
        (29, 10, 33, 1e-6),
        (33, 10, 33, 3e-7),
        (49, 10, 41, 3e-8),
        (61, 10, 63, 1e-9),
        (73, 10, 70, 3e-10),
    ),
    "zabusky_kruskal": (
        (17, 10, 6, 3e-4),
        (21, 10, 7, 3e-6),
        (29, 10, 11, 3e-6),
        (37, 10, 13, 9e-8),
        (45, 10, 17, 9e-9),
        (53, 10, 27, 9e-10),
    ),
    "tall_collision": (
        (31, 10, 36, 1e-5),
        (43, 10, 49, 1e-6),
        (55, 10, 66, 9e-7),
        (65, 10, 73, 1e-8),
        (83, 10, 100, 1e-9),
        (105, 10, 123, 1e-10),
    ),
    "small_dispersion": (
        (281, 10, 20, 9e-5),
        (463, 10, 28, 3e-5),
        (497, 10, 31, 9e-7),
        (611, 10, 43, 9e-8),
        (805, 10, 53, 9e-9),
        (863, 10, 80, 3e-10),
    ),
}
# The same for small_dispersion, on a mesh graded toward its oscillations.
GRADE = {"region": [-3.4, -1.6], "ratio": 30, "transition": 5}
OURS_GRADED = (
    (53, 10, 22, 3e-4),
    (85, 10, 28, 9e-6),
    (115, 10, 35, 3e-6),
    (169, 10, 43, 3e-7),
    (225, 10, 53, 1e-9),
    (279, 10, 80, 9e-10),
)

# (points, steps). Below 400 points a step costs nearly the same at any size, so steps decide.
FOURIER: dict[str, tuple[tuple[int, int], ...]] = {
    "two_soliton": ((144, 722), (160, 1190), (180, 1990), (216, 3210), (240, 5400), (270, 9100)),
    "zabusky_kruskal": ((120, 370), (128, 652), (160, 1095), (160, 1840), (192, 3040), (216, 5110)),
    "tall_collision": (
        (192, 1540),
        (256, 2490),
        (256, 4070),
        (320, 6620),
        (360, 10900),
        (384, 18200),
    ),
    "small_dispersion": (
        (1440, 200),
        (1728, 445),
        (2048, 880),
        (2048, 1330),
        (2880, 2200),
        (3072, 3300),
    ),
}
# The same for the everyday problems, at 1e-6 alone.
FOURIER_EVERYDAY = {
    "gaussian": (128, 409),
    "trough": (384, 1267),
    "box": (768, 11525),
    "packet": (512, 4412),
    "long_sines": (224, 3085),
    "recurrence": (192, 28943),
}
# (points, steps) that leave a relative error below 1e-9.
REFERENCE = {
    "zabusky_kruskal": (320, 14000),
    "tall_collision": (512, 40000),
    "small_dispersion": (4096, 10000),
    **{name: (2 * points, 8 * steps) for name, (points, steps) in FOURIER_EVERYDAY.items()},
}

# (points, steps, scheme). A multistep scheme's step costs about a third of RK443's. SBDF4 slowly
# amplifies dispersive waves, so its step is bound by stability: more points need more steps.
DEDALUS: dict[str, tuple[tuple[int, int, str], ...]] = {
    "two_soliton": (
        (144, 2050, "RKSMR"),
        (160, 4840, "RKSMR"),
        (180, 23900, "SBDF4"),
        (198, 36500, "SBDF4"),
        (224, 66500, "SBDF4"),
        (256, 100000, "SBDF4"),
    ),
    "zabusky_kruskal": (
        (108, 1740, "CNAB2"),
        (128, 4590, "CNAB2"),
        (144, 14800, "SBDF4"),
        (160, 24000, "SBDF4"),
        (180, 36000, "SBDF4"),
        (200, 66200, "SBDF4"),
    ),
    "tall_collision": (
        (192, 5100, "RKSMR"),
        (216, 26700, "SBDF4"),
        (240, 41600, "SBDF4"),
        (288, 75700, "SBDF4"),
        (320, 117000, "SBDF4"),
        (360, 172000, "SBDF4"),
    ),
    "small_dispersion": (
        (1440, 682, "RK222"),
        (1728, 2250, "RK222"),
        (2048, 3370, "RK443"),
        (2048, 8960, "RK443"),
        (2880, 16600, "RK443"),
        (3072, 36600, "RK443"),
    ),
}

# (points, tolerance). Its explicit steps are bound by stability, so their number grows as the cube
# of the points and depends little on the tolerance. An odd number of points is often more accurate.
SANGKURIANG: dict[str, tuple[tuple[int, float], ...]] = {
    "two_soliton": ((144, 1e-3), (160, 1e-4), (180, 1e-5), (200, 1e-6), (225, 1e-7), (256, 1e-8)),
    "zabusky_kruskal": (
        (117, 1e-4),
        (135, 1e-5),
        (147, 1e-5),
        (165, 1e-7),
        (175, 1e-8),
        (225, 1e-8),
    ),
    "tall_collision": (
        (189, 1e-3),
        (224, 1e-3),
        (270, 1e-4),
        (275, 1e-5),
        (315, 1e-6),
        (384, 1e-7),
    ),
    "small_dispersion": (
        (1440, 1e-4),
        (1728, 1e-5),
        (2205, 1e-7),
        (2560, 1e-7),
        (2625, 1e-8),
        (3456, 1e-8),
    ),
}
