"""A hook for MkDocs: the `math` blocks become MathML, which browsers draw without a script."""

import re
from typing import Any

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: Any) -> str:
    def drawn(block: re.Match[str]) -> str:
        latex = block[1].replace("{aligned}", "{align*}")  # the name that the converter knows
        mathml = convert(latex, display="block")
        # Chromium ignores columnalign.
        styled = re.sub(r'columnalign="(\w+)"', r'\g<0> style="text-align: -webkit-\1"', mathml)
        return f"<div>{styled}</div>"

    return re.sub(r"(?ms)^```math\n(.*?)^```", drawn, markdown)
