"""Writes equations as MathML, which browsers draw without any script from the network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _mathml(node, display):
    # The converter knows the environment `align*`, but not its inner form `aligned`.
    markup = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    if "\\" in markup:
        logging.getLogger(__name__).warning("an equation has an unknown command", location=node)
    return markup


def _inline(translator, node):
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<div class="equation">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
