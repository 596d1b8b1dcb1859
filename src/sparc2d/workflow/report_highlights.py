"""This module writes the results on which Snakemake's report opens."""

import base64
import html

from sparc2d.workflow.campaign import Campaign

MOST_FIGURES = 4  # the others are in the report's menu


def opening_html(campaign: Campaign) -> str:
    """Return each model's verdict, warnings and summary figure, in lines that docutils can take."""
    elements = []
    for number, name in enumerate(campaign.names):
        elements.append(f"<p><b>{html.escape(campaign.verdict(name))}</b></p>")
        for warning in campaign.warnings(name):
            elements.append(f"<p>Warning: {html.escape(warning)}</p>")
        figure = campaign.out / name / "summary.png"
        if number < MOST_FIGURES and figure.exists():
            image = base64.encodebytes(figure.read_bytes()).decode()  # in short lines
            elements.append(f'<img src="data:image/png;base64,{image}" alt="{html.escape(name)}">')
    return "\n".join(elements)
