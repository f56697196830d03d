"""Turns LaTeX into MathML, which browsers draw without a script.

A formula is a `math` code block, or inline code between dollar signs, as GitHub writes them.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_BLOCK = re.compile(r"^```math\n(.*?)\n```$", flags=re.DOTALL | re.MULTILINE)
_INLINE = re.compile(r"\$<code>([^<]*)</code>\$")


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _BLOCK.sub(lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)


def on_page_content(content: str, **_: Any) -> str:
    return _INLINE.sub(lambda found: convert(html.unescape(found[1])), content)
