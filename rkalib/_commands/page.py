"""An executed notebook as one HTML page, without its code, that loads nothing from outside."""

from nbconvert import HTMLExporter
from nbformat import NotebookNode

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Kaczmarz's algorithm on your system</title>
<style>
body { font: 17px/1.55 system-ui, sans-serif; max-width: 44em; margin: 2em auto; padding: 0 1em; }
p, li { overflow-wrap: anywhere; }
img { display: block; max-width: 100%; margin: 1em auto; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1em 0; }
th, td { border-bottom: 1px solid #ccc; padding: 0.3em 1.5em 0.3em 0; text-align: left; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f3f4f6; padding: 0.7em; }
.anchor-link, .prompt { display: none; }
</style>
"""


def html(notebook: NotebookNode) -> str:
    """Return the page. Cells tagged ``notebook-only`` are left out."""
    notebook.cells = [
        c for c in notebook.cells if "notebook-only" not in c.metadata.get("tags", [])
    ]
    exporter = HTMLExporter(template_name="basic", exclude_input=True, exclude_output_prompt=True)
    return f"{_HEAD}<body>\n{exporter.from_notebook_node(notebook)[0]}\n</body>\n</html>\n"
