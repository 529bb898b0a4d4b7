"""What MkDocs needs to make a site of files that are written to be read on their own."""

import html
import posixpath
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
# Each page from outside docs/, by its path in the project, with its path in the site.
GUESTS = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"} | {
    f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in ROOT.glob("notebooks/*.ipynb")
}
CODE_OR_LINK = re.compile(r"(?s:```.*?```)|\[([^\[\]]*)\]\((?!https?:|#)([^)#\s]+)(#[^)]*)?\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README, the guide for contributors and the notebooks."""
    for source, page in GUESTS.items():
        path = ROOT / source
        content = _notebook_page(path) if path.suffix == ".ipynb" else path.read_text("utf-8")
        files.append(File.generated(config, page, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links at the site's pages. A link to any other file of the project becomes plain text."""
    here = page.file.src_uri
    source = next((path for path, guest in GUESTS.items() if guest == here), f"docs/{here}")

    def relinked(match: re.Match[str]) -> str:
        text, target, anchor = match.groups("")
        if not target:
            return match[0]
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), target))
        if path in GUESTS or path.startswith("docs/"):
            there = GUESTS.get(path, path.removeprefix("docs/"))
            return f"[{text}]({posixpath.relpath(there, posixpath.dirname(here) or '.')}{anchor})"
        return text if (ROOT / path).exists() else match[0]

    return CODE_OR_LINK.sub(relinked, markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turn LaTeX into MathML, which browsers show with no script and no network."""

    def mathml(match: re.Match[str]) -> str:
        formula = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", formula):
            raise PluginError(f"{page.file.src_uri}: the LaTeX command {unknown[0]} cannot be shown.")
        return formula

    return FORMULA.sub(mathml, content)


def _notebook_page(path: Path) -> str:
    """A notebook as Markdown, with the outputs that it was saved with."""
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += [f'<div class="output">{_output_html(output)}</div>' for output in cell.get("outputs", ())]
    return "\n\n".join(parts)


def _output_html(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {})
    if "text/html" in data:
        return data["text/html"]
    if "image/png" in data:
        return f'<img alt="A plot" src="data:image/png;base64,{data["image/png"].strip()}">'
    return f"<pre>{html.escape(data.get('text/plain') or output.get('text', ''))}</pre>"
