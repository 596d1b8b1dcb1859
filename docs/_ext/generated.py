"""Fills in the generated parts of the manual.

A page asks for one with a comment such as `<!-- generated: contents -->`, so that it stays plain
Markdown in the repository.
"""

import re


def contents(page):
    """The sidebar, from the lists of links under each of the index's headings."""
    trees = []
    for title, body in re.findall(r"^## ([^\n]+)\n(.*?)(?=^## |\Z)", page, re.M | re.S):
        pages = "\n".join(re.findall(r"^(?:-|\d+\.) \[[^]]+\]\(([^)#]+)\.md\)", body, re.M))
        trees.append(f"```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```")
    return "\n\n".join(trees)


def _fill(app, name, source):
    def text(found):
        match found[1].split():
            case ["contents"]:
                return contents(source[0])
            case [("function" | "exception") as kind, dotted]:
                return f"```{{eval-rst}}\n.. auto{kind}:: {dotted}\n```"
        raise ValueError(f"{name} asks for {found[1]!r}, which nothing generates")

    source[0] = re.sub(r"^<!-- generated: (.+) -->$", text, source[0], flags=re.M)


def setup(app):
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
