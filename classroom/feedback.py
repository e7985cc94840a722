"""A student's feedback page, in nbgrader's template."""

import functools
import html
from pathlib import Path

import nbgrader
from nbconvert import HTMLExporter
from nbformat import NotebookNode, v4

from .sources import is_written
from .spreadsheet import Row

FORMGRADER = Path(nbgrader.__file__).parent / "server_extensions" / "formgrader"
STYLE = "<style>td, th { padding: 2px 8px } .anchor-link { display: none }</style>"


@functools.cache
def _exporter() -> HTMLExporter:
    return HTMLExporter(
        template_name="feedback",
        extra_template_basedirs=[str(FORMGRADER / "templates")],
        extra_template_paths=[str(FORMGRADER / "static/node_modules/bootstrap/dist/css")],
        preprocessors=["nbconvert.preprocessors.CSSHTMLHeaderPreprocessor"],
    )


def feedback_page(notebook: NotebookNode, row: Row) -> str:
    """Render a graded notebook under the score, note and comment of its gradebook row."""
    for cell in filter(is_written, notebook.cells):
        cell.metadata.nbgrader.score = float(row["written_score"] or 0)
    summary = "".join(
        f"<p><b>{column.capitalize()}:</b> {html.escape(' '.join(row[column].split()))}</p>"
        for column in ("id", "note", "comment")
        if row[column]
    )
    try:
        return _render(summary, notebook.cells, row)
    except Exception as error:  # whatever one student's cells hold, the others get their pages
        apology = f"<p>The notebook cannot be shown: {html.escape(f'{error!r:.200}')}</p>"
        return _render(summary + apology, [], row)


def _render(summary: str, cells: list[NotebookNode], row: Row) -> str:
    page = v4.new_notebook()
    page.cells = [v4.new_markdown_cell(f"<div>{STYLE}{summary}</div>"), *cells]
    heading = {
        "notebook": row["assignment"],
        "score": row["score"],
        "max_score": row["max_score"],
        "late_penalty": 0,
    }
    return _exporter().from_notebook_node(page, {"nbgrader": heading})[0]
