"""The manual's reference runs as printed and is complete, and its first parts stay short."""

import inspect
import re

import pytest
from manual import DOCS, blocks, commands, follow

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_cases, builtin_forms
from kdv_dolfinx.case.section import HOME_OF_KEY
from kdv_dolfinx.cli.arguments import parse_arguments
from kdv_dolfinx.symbolic.contract import FormFile

PAGES = sorted(page.name for page in DOCS.glob("*.md"))
# Other tests follow these pages, and check what they compute.
FOLLOWED_ELSEWHERE = {"first-steps.md", "python.md", "two-way.md", "waves.md"}
# The paper's tables take minutes, and tests/test_paper.py has a smaller version.
TOO_LONG = {"reproduction.md"}
FIRST_PARTS = ["../README.md", "install.md", "first-steps.md", "gallery.md"]


def text(page):
    return (DOCS / page).read_text("utf-8")


@pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
@pytest.mark.parametrize("page", sorted(set(PAGES) - FOLLOWED_ELSEWHERE - TOO_LONG))
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)


@pytest.mark.parametrize("page", ["../README.md", *sorted(TOO_LONG)])
def test_long_commands_are_understood(page):
    lines = [line for _, kind, block in blocks(page) if kind == "sh" for _, line in commands(block)]
    assert lines and all(parse_arguments(line).command == line[0] for line in lines)


def test_the_table_and_the_help_list_every_keyword():
    first_cells = "".join(re.findall(r"^\| (`.*?) \|", text("keywords.md"), re.MULTILINE))
    in_table = set(re.findall(r"`(\w+)`", first_cells))
    in_help = set(re.findall(r"^    ([a-z_]+): ", inspect.getdoc(kdv.solve), re.MULTILINE))
    assert in_table == in_help
    assert {*HOME_OF_KEY, *inspect.signature(kdv.solve).parameters} - in_table == {"keywords"}


def test_the_generated_reference_has_every_public_name():
    assert [name for name in kdv.__all__ if f".{name}\n" not in text("api.md")] == []


def test_the_tables_of_equations_are_complete():
    page = text("equations.md")
    for name in builtin_forms():
        assert f"| `{name}` |" in page
        assert all(f"| `{family}` |" in page for family in FormFile(name).solutions)
    assert all(f"`{name}`" in page for name in builtin_cases())


def test_the_site_lists_every_page():
    pages = [str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md")]
    assert [page for page in pages if f"- {page}\n" not in text("../mkdocs.yml")] == []


def test_getting_started_and_the_guides_stay_under_8000_words():
    pages = [*FIRST_PARTS, *DOCS.glob("guides/*.md")]
    assert sum(len(text(page).split()) for page in pages) < 8000
