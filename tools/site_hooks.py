"""MkDocs hooks that let the same pages work in the repository and on the website.

In the repository, a page may link to any file, and the hosting service renders its equations. For the
website, these hooks copy the linked files into it and convert the equations to MathML. The site
therefore needs neither a repository URL nor scripts from another server.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
# Files from outside docs/ are published under this folder of the site.
_REPOSITORY_FOLDER = "repository"
_RELATIVE_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")
# The extension pymdownx.arithmatex wraps inline equations in \( \) and display equations in \[ \].
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    """Add every existing file outside docs/ that a page links to, directly or through another page."""
    pending = [DOCS / page.src_uri for page in files.documentation_pages()]
    while pending:
        for target in _link_targets(pending.pop()):
            if target.is_file() and files.get_file_from_path(_site_path(target)) is None:
                files.append(File.generated(config, _site_path(target), abs_src_path=str(target)))
                if target.suffix == ".md":
                    pending.append(target)
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point each relative link at its target's place in the site. MkDocs then checks that it exists."""
    source_folder = Path(page.file.abs_src_path).parent
    to_site_root = "../" * page.file.src_uri.count("/")

    def rewrite(link: re.Match[str]) -> str:
        return f"]({to_site_root}{_site_path((source_folder / link[1]).resolve())}"

    return _RELATIVE_LINK.sub(rewrite, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Replace each LaTeX equation by MathML, which browsers render without a script."""

    def to_mathml(equation: re.Match[str]) -> str:
        display = "inline" if equation[1] == "span" else "block"
        return str(convert(html.unescape(equation[2]), display=display))

    return _EQUATION.sub(to_mathml, content)


def _link_targets(page: Path) -> Iterator[Path]:
    for link in _RELATIVE_LINK.findall(page.read_text(encoding="utf-8")):
        yield (page.parent / link).resolve()


def _site_path(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    site_path = f"{_REPOSITORY_FOLDER}/{path.relative_to(ROOT).as_posix()}"
    # With the suffix .txt, a browser displays a source file instead of downloading it.
    return site_path if path.suffix == ".md" else f"{site_path}.txt"
