"""VTX output. DOLFINx cannot read it, so the arrays are looked up in the stored bytes."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import kdv_dolfinx
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.paraview import write_vtx

X = np.array([1.1, 1.3, 1.9, 2.3, 3.7])
TIMES = np.array([0.1, 0.75])
U = np.sin(X + TIMES[:, None])
FRAMES = Frames("", (1.1, 4.1), X, TIMES, {"u": U, "v": U**2}, {}, np.empty(0), {})


def test_each_node_carries_its_value_and_the_right_end_repeats_the_left(tmp_path):
    write_vtx(FRAMES, tmp_path / "a.bp")
    data = (tmp_path / "a.bp" / "data.0").read_bytes()
    # The nodes are in DOLFINx's order, which shows in where their coordinates lie.
    nodes = [np.array([x, 0, 0]).tobytes() for x in (*X, 4.1)]
    order = np.argsort([data.rindex(node) for node in nodes])
    assert data.count(b"".join(nodes[i] for i in order)) == len(TIMES)
    for field in FRAMES.fields.values():
        for time, values in zip(TIMES, field, strict=True):
            assert time.tobytes() in data
            assert values[order % len(X)].tobytes() in data
    schema = (tmp_path / "a.bp" / "md.0").read_bytes()
    assert b'<VTKFile type="UnstructuredGrid"' in schema
    assert b'<DataArray Name="v"' in schema


def test_writing_again_replaces_the_folder(tmp_path):
    write_vtx(FRAMES, tmp_path / "a.bp")
    write_vtx(replace(FRAMES, times=TIMES[:1]), tmp_path / "a.bp")
    data = (tmp_path / "a.bp" / "data.0").read_bytes()
    assert U[0, 1].tobytes() in data
    assert U[1, 1].tobytes() not in data


def test_what_would_fail_is_refused_beforehand(tmp_path, monkeypatch):
    (tmp_path / "file.bp").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write_vtx(FRAMES, tmp_path / "file.bp")
    with pytest.raises(InputError, match="named 'step'"):
        write_vtx(replace(FRAMES, fields={"step": U}), tmp_path / "a.bp")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100))
    with pytest.raises(SolverError, match="MB free"):
        write_vtx(FRAMES, tmp_path / "a.bp")


def test_resume_writes_what_a_full_disk_left_out(tmp_path, monkeypatch):
    case = {"interval": [0, "2*pi"], "initial": "sin(x)", "end": 0.1, "cells": 16, "step": 0.05}
    with monkeypatch.context() as patch, pytest.raises(SolverError, match="MB free"):
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100))
        kdv_dolfinx.solve(**case, vtx=True, plot=False, output=tmp_path)
    assert not (tmp_path / "solution.bp").exists()
    solution = kdv_dolfinx.resume(tmp_path)
    assert solution.u[-1, 7].tobytes() in (tmp_path / "solution.bp" / "data.0").read_bytes()
