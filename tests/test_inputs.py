"""A job keeps the files that it was given, and its documents follow their schemas."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output import documents
from kdv_dolfinx.output.folder import Destination, clear
from kdv_dolfinx.output.job import Job, read_job, start_job, stored_tables

CASE = Case({"domain": {"interval": [0, 1]}, "initial": {"expression": "1"}, "time": {"end": 1}})
TESTS = Path(__file__).parent


def start(job, folder, if_used="refuse"):
    with ExitStack() as stack:
        return start_job(job, Destination(folder, if_used), stack)


@pytest.fixture
def files(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.out").write_text(name)
    return [str(tmp_path / f"{name}.out") for name in "ab"]


@pytest.mark.parametrize("key", ["initial", "initial.file", "domain.mesh", "equation.form"])
def test_files_named_by_a_sweep_are_kept(tmp_path, files, key):
    folder = start(Job("study", CASE, key=key, values=files), tmp_path / "study")
    Path(files[1]).write_text("changed")
    folder = folder.rename(tmp_path / "moved")
    values = read_job(folder)["values"]
    assert [Path(v["file"] if key == "initial" else v).read_text() for v in values] == ["a", "b"]
    start(Job("study", CASE, key=key, values=values), folder, "continue")
    with pytest.raises(InputError, match=r"input-value-2\.out differs"):
        start(Job("study", CASE, key=key, values=files), folder, "continue")
    clear(folder)
    assert [path.name for path in folder.iterdir()] == [".lock"]


def test_data_tables_are_kept_also_if_given_as_arrays(tmp_path):
    x = np.linspace(0, 1, 300)
    (tmp_path / "a.csv").write_text("0,5\n1,999.9\n2,7\n")
    entries = {"interpolation": "linear", "missing": 999.9, "bridge": True}
    data = {"bed": (x[::-1], x**2), "paddle": {"file": tmp_path / "a.csv", **entries}}
    case = Case(CASE.tables | {"data": data})
    (tmp_path / "a.csv").unlink()
    folder = start(Job("run", case), tmp_path / "run")
    case = Case(stored_tables(read_job(folder), folder))
    assert np.array_equal(case.data["bed"].values, x[::-1] ** 2)
    assert case.data["paddle"].values.tolist() == [5, 7]
    start(Job("run", case), folder, "continue")
    case = case.changed({"data.bed": (x, x)})
    with pytest.raises(InputError, match=r"input-data-bed\.npy differs"):
        start(Job("run", case), folder, "continue")


def test_members_share_the_copy_of_one_file(tmp_path, files):
    members = [{"initial.file": files[i % 2], "constants.h": i} for i in range(5)]
    folder = start(Job("study", CASE, members=members), tmp_path / "study")
    stored = read_job(folder)["members"]
    assert "".join(Path(member["initial.file"]).read_text() for member in stored) == "ababa"
    assert len(list(folder.glob("input-*"))) == 2
    start(Job("study", CASE, members=stored), folder, "continue")


def test_a_sweep_over_arrays_is_not_resumed_from_their_description(tmp_path):
    folder = start(Job("study", CASE, key="initial", values=[np.ones(200)]), tmp_path)
    with pytest.raises(InputError, match="Python objects"):
        stored_tables(read_job(folder), folder)


def test_a_sweep_of_version_1_goes_on(tmp_path, files):
    job = Job("study", CASE, key="initial.file", values=files)
    (tmp_path / "job.json").write_text(
        json.dumps(job.document | {"format_version": 1, "values": files})
    )
    assert read_job(start(job, tmp_path, "continue"))["values"] == files


def test_a_job_of_version_2_opens(tmp_path):
    folder = shutil.copytree(TESTS / "stored" / "version-2" / "single-files", tmp_path / "copy")
    job = read_job(folder)
    assert [np.loadtxt(value)[0, 1] for value in job["values"]] == [1, 2]
    assert Case(stored_tables(job, folder)).time.end == 1


@pytest.mark.parametrize("change", [{"case": []}, {"command": None}, {"values": 3}])
def test_a_damaged_job_names_its_key(tmp_path, change):
    documents.write_json(tmp_path / "job.json", Job("run", CASE).document | change)
    with pytest.raises(InputError, match=f"damaged: '{next(iter(change))}'"):
        read_job(tmp_path)


@pytest.mark.parametrize("name", ["job.json", "summary.json"])
def test_every_key_of_a_schema_is_documented(name):
    schema = documents.SCHEMAS[name]
    page = (TESTS.parent / "docs" / "files.md").read_text("utf-8")
    assert [key for key in (*schema.required, *schema.optional) if f"`{key}`" not in page] == []
