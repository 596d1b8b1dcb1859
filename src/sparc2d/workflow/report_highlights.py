"""The results on which the report opens."""

import base64
import html

from sparc2d.workflow.campaign import Campaign

MOST_FIGURES = 4  # the others are in the report's menu


def opening_html(campaign: Campaign) -> str:
    """Each model's verdict, warnings and summary figure, in lines short enough for docutils."""
    parts = []
    for i, name in enumerate(campaign.names):
        parts.append(f"<p><b>{html.escape(campaign.verdict(name))}</b></p>")
        parts += [f"<p>Warning: {html.escape(text)}</p>" for text in campaign.warnings(name)]
        figure = campaign.out / name / "summary.png"
        if i < MOST_FIGURES and figure.exists():
            image = base64.encodebytes(figure.read_bytes()).decode()
            parts.append(f'<img src="data:image/png;base64,{image}" alt="{html.escape(name)}">')
    return "\n".join(parts)
