"""The page: markup, style, Plotly, the script and the data in one file."""

import json
import re
from collections.abc import Sequence
from importlib import resources

from streamgauge.pipelines._report._series import describe
from streamgauge.pipelines._selection import Selection


def page(selections: Sequence[Selection]) -> str:
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    data = json.dumps([describe(selection) for selection in selections], separators=(",", ":"))
    parts = {
        "style": files.joinpath("report.css").read_text("utf-8"),
        "plotly": get_plotlyjs(),
        "data": data.replace("<", "\\u003c"),  # so that no item can end the script element
        "script": files.joinpath("report.js").read_text("utf-8"),
    }
    markup = files.joinpath("report.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], markup)
