"""MkDocs hooks that let the pages be written for the repository, where links may leave docs/."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
# Files beside docs/, and their names in the site.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "CITATION.cff": "CITATION.cff.txt",
    "LICENSE": "LICENSE.txt",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, site_name in OUTSIDE.items():
        files.append(File.generated(config, site_name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Show a script in place of a line that only links to it, and follow files into the site."""

    def listing(link: re.Match[str]) -> str:
        return f'```python title="{link[1]}"\n{(ROOT / link[1]).read_text("utf-8")}```'

    markdown = re.sub(r"(?m)^\[.*\]\(\.\./(examples/\w+\.py)\)$", listing, markdown)
    return re.sub(
        r"\]\((?:docs/|\.\./)?([^)#]+)", lambda link: f"]({OUTSIDE.get(link[1], link[1])}", markdown
    )
