"""A list of claims for the reader: the verdict in sight, and the detail a tap away."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

from IPython.display import display

from bioctl_book import mode
from bioctl_book.firmness import flips
from bioctl_book.style import COLORS
from bioctl_book.text import markdown_text

Claim = dict[str, Any]
#: The colour role of each verdict, here and in the scorecard.
ROLES = dict(zip(mode.VERDICTS, ["method", "repair", "baseline", "limit", "open"], strict=True))


def _stands(claim: Claim) -> str:
    total = len(claim.get("under", ()))
    if not total or claim["verdict"] == "not checkable":
        return ""
    return f"stands in {total - len(flips(claim))} of {total}"


def _details(claim: Claim) -> dict[str, str]:
    details = {"Paper": claim["paper"], "Ours": claim["ours"], "Tolerance": claim["tolerance"]}
    flipped = flips(claim)
    for verdict in dict.fromkeys(flipped.values()):
        label = {mode.DIVERGED: "A run diverges", mode.ERROR: "The study stops"}.get(verdict)
        names = [name for name in flipped if flipped[name] == verdict]
        details[f"{label or verdict.capitalize()} with"] = "; ".join(names)
    if claim.get("null"):
        details["Null case, where it has to fail"] = claim["null"]
    return details


def _html(number: int, claim: Claim, address: str) -> str:
    # Inline, because JupyterLab has none of the site's style sheets.
    tint = f"background-color: {COLORS[ROLES[claim['verdict']]]}44; padding: 1px 6px"
    lines = [f"<b>{label}:</b> {escape(text)}" for label, text in _details(claim).items()]
    if address:
        lines.append(f'<a href="{escape(address)}">See the evidence</a>')
    return (
        f'<details class="bioctl-claim"><summary><b>{number}.</b> '
        f'<span style="{tint}">{claim["verdict"]}</span> <i>{_stands(claim)}</i><br>'
        f"{escape(claim['claim'])}</summary><div>{'<br>'.join(lines)}</div></details>"
    )


def _markdown(number: int, claim: Claim) -> str:
    verdict = ", ".join(filter(None, [claim["verdict"].capitalize(), _stands(claim)]))
    parts = [f"*{k}:* {markdown_text(v).rstrip('.')}." for k, v in _details(claim).items()]
    return f"**{number}. {verdict}.** {markdown_text(claim['claim'])} {' '.join(parts)}"


def show_claims(
    claims: list[Claim], address: Callable[[str], str], record: dict | None = None
) -> None:
    """Show claims as folded HTML, and in full where there is only Markdown, as in the PDF.

    `address` turns the anchor of a claim's evidence into a link, or into nothing.
    """
    page = "".join(_html(i, c, address(c["evidence"])) for i, c in enumerate(claims, 1))
    bundle = {
        "text/html": f'<div class="bioctl-claims tex2jax_ignore mathjax_ignore">{page}</div>',
        "text/markdown": "\n\n".join(_markdown(i, c) for i, c in enumerate(claims, 1)),
    }
    display(bundle, raw=True, metadata={mode.RECORD: record} if record else {})
