"""labels.html: a label to cut out and stick on each beacon."""

from html import escape

import pandas as pd

from covbsm_app.report import html
from covbsm_utils.planning.deployment import Deployment
from covbsm_utils.text import format_level


def labels_html(deployment: Deployment, identity: pd.DataFrame) -> str:
    """Each beacon's number, place and identity, four across a page."""
    labels, has_floors = [], len(deployment.floors) > 1
    for place, own in zip(deployment.mounting.itertuples(), identity.itertuples(), strict=True):
        level = format_level(own.level, "Level") if has_floors else ""
        parts = {"Major": own.major, "Minor": own.minor}
        lines = [
            level,
            f"Site {place.id}",
            place.room,
            "  ".join(f"{name} {value}" for name, value in parts.items() if value),
        ]
        body = "".join(html.paragraph(line) for line in lines if line)
        labels.append(f"<div><b>{own.number}</b>{body}<code>{escape(own.uuid)}</code></div>")
    advice = html.paragraph("Set each beacon as its label says, and stick the label on it at once.")
    return html.page("Beacon labels", [advice, '<div class="labels">', *labels, "</div>"])
