"""MkDocs hooks, which add the pages that are not files of docs/ and typeset the formulas."""

import html
import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from site_gallery import gallery_entries, gallery_pictures
from site_notebooks import notebook_files

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!http)[^)#\s]+")
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.DOTALL)
LANGUAGES = {".py": "python", ".yml": "yaml", ".sbatch": "sh", ".cff": "yaml"}


def on_files(files: Any, config: Any) -> Any:
    """Add the README as the first page, the notebooks, the gallery, and the files linked to."""
    readme = (ROOT / "README.md").read_text("utf-8")
    home = LINK.sub(lambda link: os.path.relpath(ROOT / link[0], DOCS), readme)
    added = {"index.md": home} | notebook_files() | gallery_pictures()

    pages = {page: page.read_text("utf-8") for page in DOCS.rglob("*.md")}
    for page, text in (pages | {DOCS / "index.md": home}).items():
        for link in LINK.findall(text):
            target = (page.parent / link).resolve()
            if not target.is_relative_to(DOCS):
                added[_uri(target)] = _source_page(target)

    for uri, content in added.items():
        files.append(File.generated(config, uri, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Fill the gallery, and lead each link to the page that stands for its file."""
    uri = Path(page.file.src_uri)
    if uri.parts[0] == "source":
        return markdown
    if uri.name == "gallery.md":
        markdown += gallery_entries()

    def to_page(link: re.Match[str]) -> str:
        target = (DOCS / uri.parent / link[0]).resolve()
        return os.path.relpath(_uri(target), uri.parent)

    return LINK.sub(to_page, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn TeX into MathML, which browsers typeset without any script."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[2] == "div" else "inline"
        return formula[1] + convert(html.unescape(formula[3]), display=display)

    return FORMULA.sub(typeset, content)


def _uri(path: Path) -> str:
    """Return where a file of the repository lies among the site's sources."""
    if path.is_relative_to(DOCS):
        return str(path.relative_to(DOCS)).replace(".ipynb", ".md")
    return f"source/{path.relative_to(ROOT)}.md"


def _source_page(target: Path) -> str:
    parts = ["---\nsearch: {exclude: true}\n---", f"# {target.relative_to(ROOT)}"]
    for path in sorted(target.glob("*.py")) if target.is_dir() else [target]:
        language = LANGUAGES.get(path.suffix, "text")
        parts.append(f'```{language} title="{path.name}"\n{path.read_text("utf-8")}```')
    return "\n\n".join(parts)
