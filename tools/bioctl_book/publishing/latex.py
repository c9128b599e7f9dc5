"""Adapting the pages to paper, just before Sphinx writes them as LaTeX."""

from __future__ import annotations

import html
import re
from itertools import takewhile

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def _tex(source: str) -> nodes.raw:
    return nodes.raw("", source, format="latex")


def _fit_columns(table: nodes.table) -> None:
    """Give each column room for its longest word, and share the rest by amount of text."""
    rows = [[_visible(entry) for entry in row.children] for row in table.findall(nodes.row)]
    for spec, texts in zip(table.findall(nodes.colspec), zip(*rows, strict=True), strict=True):
        words = [len(word) for text in texts for word in text.split() if "\\" not in word]
        spec["colwidth"] = int(max(words, default=4) + 3 + sum(map(len, texts)) / len(texts) / 3)
    for paragraph in table.findall(nodes.paragraph):
        paragraph.insert(0, _tex(r"\raggedright\arraybackslash{}"))
    classes = [name for name in table["classes"] if name != "colwidths-auto"]
    table["classes"] = [*classes, "colwidths-given"]
    if len(rows) > 8:
        table["classes"].append("longtable")


def _visible(node: nodes.Node) -> str:
    return "".join(t for t in node.findall(nodes.Text) if not isinstance(t.parent, nodes.raw))


def _as_preface(tree: nodes.document) -> None:
    """Make the front page one chapter. Sphinx would make one of each of its sections."""
    front = tree.next_node(nodes.section)
    front.insert(1, _tex(r"\chapter{Preface}"))
    for section in [child for child in front.children if isinstance(child, nodes.section)]:
        title, *body = section.children
        front.replace(section, [_tex(r"\section{"), *title.children, _tex("}"), *body])


def _without_workbooks(tree: nodes.document) -> None:
    """On paper a workbook would only repeat its solution page, so leave it out and unlink it."""
    folder = "chapters/exercises/"
    for page in list(tree.findall(addnodes.start_of_file)):
        if page["docname"].startswith(folder):
            page.parent.remove(page)
    for link in list(tree.findall(nodes.reference)):
        if link.get("refuri", "").startswith(f"%{folder}"):
            link.replace_self(link.children)


def _unfold(tree: nodes.document) -> None:
    """Print what is folded under its summary. A hint or an answer is indented, to show its end."""
    for raw in list(tree.findall(nodes.raw)):
        summary = re.search(r"<summary>(.*?)</summary>", raw.astext(), re.DOTALL)
        if not summary:
            continue
        title = html.unescape(re.sub(r"<.*?>", "", summary[1])).strip()
        rest = raw.parent[raw.parent.index(raw) :]
        inside = list(takewhile(lambda node: "</details>" not in node.astext(), rest))[1:]
        if inside and isinstance(inside[0], nodes.paragraph) and title in ("Hint", "Answer"):
            inside[0].insert(0, nodes.emphasis("", f"{title}. "))
            for node in inside:
                raw.parent.remove(node)
            raw.replace_self(nodes.block_quote("", *inside))
        else:
            raw.replace_self(nodes.paragraph("", "", nodes.emphasis("", title)))


def for_print(app: Sphinx, tree: nodes.document, name: str) -> None:
    """Leave out folded code, print answers, fit tables, and keep captions with their figures."""
    if app.builder.format != "latex":
        return
    _as_preface(tree)
    _without_workbooks(tree)
    _unfold(tree)
    for part in list(tree.findall(nodes.container)):
        if "cell_output" in part["classes"]:
            for image in list(part.findall(nodes.image)):
                at = image.parent.index(image)
                image.parent.insert(at + 1, _tex("\n" r"\par\nopagebreak" "\n"))
        if "tag_hide-input" in part["classes"]:
            for code in list(part.findall(nodes.container)):
                if "cell_input" in code["classes"]:
                    code.parent.remove(code)
    for table in tree.findall(nodes.table):
        _fit_columns(table)
