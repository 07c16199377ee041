"""Node lists and Gmsh line meshes."""

import contextlib
import random
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.mesh_files import clean_nodes, read_nodes

pytestmark = pytest.mark.filterwarnings("error")

MESHES = Path(__file__).parents[1] / "meshes"
NODES = [-2, -0.5, 0, 1.25, 3]
LIST = "-2\n-0.5\n0\n1.25\n3\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="mesh.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_nodes(tmp_path / name).tolist()

    return read


def gmsh(version, points, lines, kind=1):
    """Return a mesh file, given x by node tag and the tags of each element."""
    n, m = len(points), len(lines)
    numbered = [(i, " ".join(map(str, line))) for i, line in enumerate(lines, 1)]
    if version == "2.2":
        nodes = [n, *(f"{tag} {x} 0 0" for tag, x in points.items())]
        elements = [m, *(f"{i} {kind} 2 1 1 {tags}" for i, tags in numbered)]
    else:
        nodes = [f"1 {n} 1 {n}", f"1 1 0 {n}", *points, *(f"{x} 0 0" for x in points.values())]
        elements = [f"1 {m} 1 {m}", f"1 1 {kind} {m}", *(f"{i} {tags}" for i, tags in numbered)]
    sections = {"MeshFormat": [f"{version} 0 8"], "Nodes": nodes, "Elements": elements}
    return "".join(
        f"{row}\n" for name, rows in sections.items() for row in [f"${name}", *rows, f"$End{name}"]
    )


POINTS = dict(enumerate(NODES, 1))
CHAIN = list(pairwise(POINTS))
GMSH = gmsh("2.2", POINTS, CHAIN)


def test_the_example_meshes():
    graded = 10 * np.sinh(1.5 * np.linspace(-1, 1, 97)) / np.sinh(1.5)
    np.testing.assert_allclose(read_nodes(MESHES / "graded.csv"), graded, atol=1e-10)
    line = read_nodes(MESHES / "line.msh")
    assert (len(line), *line[[0, 40, 80]]) == (81, -10, 0, 10)


@pytest.mark.parametrize(
    "text",
    [
        LIST,
        "Mesh of the flume\n\nx\n(m)\n" + LIST,
        "x\n" + LIST.replace(".", ","),
        'Flume\n""\nx\n' + LIST,
        "3\n0\n-2\n1.25\n-0.5",
        "3\n1.25\n0\n-0.5\n-2",
        "node,X\n" + "".join(f"{tag},{x}\n" for tag, x in POINTS.items()),
        GMSH,
        gmsh("4.1", POINTS, CHAIN),
        gmsh("2.2", POINTS, CHAIN + CHAIN),
        GMSH.replace("Nodes", "ParametricNodes").replace(" 0 0\n", " 0 0 1 1 0.5\n"),
        gmsh("4.1", POINTS, CHAIN).replace("1 1 0 5", "1 1 1 5").replace(" 0 0\n", " 0 0 0.5\n"),
        LIST.replace("\n", " "),
        LIST.replace("\n", "\n\n"),
        gmsh("4.1", POINTS | {9: 0.1}, [(*line, 9) for line in CHAIN], kind=8),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ordinary_files(read, text, encoding):
    name = "mesh.msh" if "$" in text else "mesh.csv"
    assert read(text.replace("\n", "\r\n"), name, encoding) == NODES


REFUSED = {
    "row 6: x = 0 repeats row 3": LIST + "0\n",
    "row 3: column 1 holds 'NaN'": LIST.replace("\n0\n", "\nNaN\n"),
    "row 1: '(2)' in column 1 is not a number": LIST.replace("-2", "(2)"),
    "row 2: '2-' in column 'x' is not a number": "x\n" + LIST.replace("-2", "2-"),
    "row 5: '3m' in column 1 is not a number": LIST.replace("3", "3m"),
    "row 1: 5 looks like the number of nodes": "5\n" + LIST,
    "row 3 is empty": LIST.replace("\n0\n", "\n\n"),
    "row 4 is empty": "x\n" + LIST.replace("\n0\n", '\n""\n'),
    "row 2 is empty": "x\n" + LIST.replace("-2", '""'),
    "fewer than 2 nodes": "1.5\n",
    "one node in each row": "1,0\n2,0.5\n3,1\n",
    "binary Gmsh": GMSH.replace("2.2 0 8", "2.2 1 8"),
    "format 4.0": GMSH.replace("2.2 0 8", "4.0 0 8"),
    "no complete $Elements": GMSH[:-20],
    "row 10: this does not fit": GMSH.replace("$Nodes\n5", "$Nodes\n4"),
    "along the x axis": GMSH.replace("1.25 0 0", "1.25 1 0"),
    "not finite": GMSH.replace("1.25", "nan"),
    "2-D or 3-D": gmsh("4.1", POINTS, [(1, 2, 3)], kind=2),
    "no line elements": gmsh("2.2", POINTS, [(1,)], kind=15),
    "not listed": gmsh("2.2", POINTS, [*CHAIN, (5, 6)]),
    "length 0 at x = 3": gmsh("2.2", POINTS | {6: 3}, [*CHAIN, (5, 6)]),
    "ends at x = -0.5 and the next starts at 0": gmsh("4.1", POINTS, [(1, 2), (3, 4)]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=r"mesh\.txt") as caught:
        read(REFUSED[cause])
    assert cause in str(caught.value)


def test_an_empty_row_that_hides_no_node_is_skipped(read):
    assert read("0\n1\n\n2\n3\n") == [0, 1, 2, 3]


def test_a_geometry_is_not_taken_for_a_mesh():
    with pytest.raises(InputError, match="gmsh -1"):
        read_nodes(MESHES / "line.geo")


def test_arrays(tmp_path):
    np.save(tmp_path / "nodes.npy", NODES)
    assert read_nodes(tmp_path / "nodes.npy").tolist() == NODES
    assert clean_nodes(NODES[::-1], source="mesh").tolist() == NODES
    for wrong in ([NODES], [0, 1, 1], [0, np.inf], ["a", "b"]):
        with pytest.raises(InputError, match=r"^mesh"):
            clean_nodes(wrong, source="mesh")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_numbering_order_and_direction_do_not_matter(read, version):
    rng = random.Random(5)
    for _ in range(50):
        nodes = sorted(rng.uniform(-9, 9) for _ in range(rng.randint(2, 30)))
        tags = rng.sample(range(1, 1000), len(nodes))
        lines = [rng.sample(line, 2) for line in pairwise(tags)]
        rng.shuffle(lines)
        assert read(gmsh(version, dict(sorted(zip(tags, nodes, strict=True))), lines)) == nodes


def test_damaged_files_give_a_mesh_or_an_input_error(read):
    rng = random.Random(6)
    for _ in range(1500):
        text = rng.choice([LIST, GMSH, gmsh("4.1", POINTS, CHAIN)])
        at = rng.randrange(len(text))
        damage = rng.choice(["", "\n", " ", "-", ",", "0", "9" * 30, "1e999", "$", "x"])
        with contextlib.suppress(InputError):
            assert (np.diff(read(text[:at] + damage + text[at + rng.randint(0, 6) :])) > 0).all()
