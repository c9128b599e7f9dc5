"""Showing a figure: with a caption, a digest that nbval can compare, and files on request."""

from __future__ import annotations

import base64
import html
import io
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from bioctl.errors import InputError
from bioctl_book import mode
from bioctl_book.digest import digest
from bioctl_book.style import legend
from bioctl_book.traces import figure_table, traces

SCREEN_DPI, PAGE_DPI = 100, 180


class _Numbering:
    """The chapter's number, if its figures have numbers, and those figures so far."""

    chapter = ""
    figures: list[str] = []


def number_figures(chapter: int | str) -> None:
    """Number this notebook's figures in the order in which they are shown: 1.1, 1.2 and so on."""
    _Numbering.chapter = str(chapter)
    _Numbering.figures = []


def _label(name: int | str, stem: str) -> str:
    paper = f"Figure {name} of the paper, regenerated" if isinstance(name, int) else ""
    if not _Numbering.chapter:
        return f"**{paper}.**" if paper else ""
    if stem not in _Numbering.figures:  # a cell that is run again keeps its number
        _Numbering.figures.append(stem)
    own = f"**Figure {_Numbering.chapter}.{_Numbering.figures.index(stem) + 1}"
    return f"{own}** ({paper})." if paper else f"{own}.**"


def _clipped(fig: Figure) -> bool:
    """Whether an axis's writing reaches past the side of a drawn figure."""
    for ax in (ax for ax in fig.axes if ax.axison):
        low, high = sorted(ax.get_xlim())
        ticks = [t.label1 for t in ax.xaxis.majorTicks if low <= (t.get_loc() or low) <= high]
        boxes = [text.get_window_extent() for text in (ax.yaxis.label, *ticks) if text.get_text()]
        if any(box.x0 < 0 or box.x1 > fig.bbox.width for box in boxes):
            return True
    return False


def _frame_of(fig: Figure) -> list[Any]:
    """All that a figure's layout depends on, unless it has loose text outside its panels."""
    found: list[Any] = [*fig.get_size_inches()]
    found += [text.get_text() for key in fig.legends for text in key.get_texts()]
    for ax in fig.axes:
        texts = [ax.xaxis.label, ax.yaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels()]
        found += [*ax.axis(), ax.get_title("left").count("\n"), *(t.get_text() for t in texts)]
    return found


def render(fig: Figure, dpi: float, like: Figure | None = None) -> Image.Image:
    """Draw the figure, giving it the book's legend if it has none, and fix its layout.

    If only its curves differ from those of `like`, it takes that layout, which halves the time.
    """
    if not fig.legends and not any(ax.get_legend() for ax in fig.axes):
        legend(fig)
    if like and not fig.texts and _frame_of(fig) == _frame_of(like):
        fig.set_layout_engine(None)
        for ax, model in zip(fig.axes, like.axes, strict=True):
            ax.set_position(model.get_position(original=True))
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot:
        pyplot.close(fig)  # or Jupyter would show it a second time
    fig.set_dpi(dpi)
    canvas = FigureCanvasAgg(fig)
    canvas.draw()
    engine = fig.get_layout_engine()
    if isinstance(engine, ConstrainedLayoutEngine) and _clipped(fig):
        engine.set(rect=(0.012, 0, 0.973, 1))  # the layout changed the ticks that it was made for
        canvas.draw()
    fig.set_layout_engine(None)  # with "none", savefig would still make a trial drawing
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def png(picture: Image.Image, compression: int = 6) -> bytes:
    """The picture as a PNG file."""
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=compression)
    return buffer.getvalue()


def image_tag(picture: Image.Image, alt: str, attributes: str = "") -> str:
    """An HTML image that carries its own data, so that a page needs no other file."""
    buffer = io.BytesIO()
    picture.save(buffer, "webp", lossless=True, method=1, quality=20)
    data = base64.b64encode(buffer.getvalue()).decode()
    plain = html.escape(" ".join(re.sub(r"[$*`\\{}]", "", alt).split()))
    size = f'width="{picture.width}" height="{picture.height}"'
    return f'<img {attributes} {size} alt="{plain}" src="data:image/webp;base64,{data}">'


def show_markdown(text: str, record: dict | None = None) -> None:
    """Display Markdown, which JupyterLab, the site and the PDF all typeset."""
    if not mode.auditing():
        display({"text/markdown": text}, raw=True, metadata={mode.RECORD: record} if record else {})


def _files(fig: Figure) -> dict[str, bytes]:
    """A rendered figure as PDF, and its data (unless it is a schematic) as CSV, by suffix."""
    pdf = io.BytesIO()
    fig.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    files = {"pdf": pdf.getvalue()}
    data = figure_table(fig)
    if data is not None:
        files["csv"] = data.to_csv(index=False, float_format="%.8g").encode()
    return files


def export(fig: Figure, stem: Path) -> None:
    """Write the figure as PNG and PDF, and its data (unless it is a schematic) as CSV."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix, content in {"png": png(render(fig, PAGE_DPI), 3), **_files(fig)}.items():
        Path(f"{stem}.{suffix}").write_bytes(content)


def show(
    fig: Figure,
    name: int | str,
    caption: str,
    *,
    digits: int = 3,
    paper: str = "",
    reading: str = "",
) -> None:
    """Show a figure with its caption.

    Parameters
    ----------
    fig
        Any Matplotlib figure.
    name
        The paper's figure number, which exports as ``figNN``, or a word for a figure of our
        own, which exports as ``extra_<word>``.
    caption
        Markdown. It is also the picture's alternative text.
    digits
        Precision of the digest, which is the figure's plain-text output. Lower it for runs
        that chatter, whose details differ between processors.
    paper, reading
        For the gallery, in Markdown: what the paper says that its figure shows, and how we took
        its words.
    """
    if not re.fullmatch(r"[a-z0-9_]+", str(name)):
        raise InputError(f"Name a figure with a number, or with a-z, 0-9 and _, not {name!r}.")
    stem = f"fig{name:02d}" if isinstance(name, int) else f"extra_{name}"
    if mode.auditing():
        return
    folder = mode.export_folder()
    if folder:
        export(fig, folder / stem)
        return
    caption = " ".join(caption.split())
    picture = render(fig, PAGE_DPI if mode.static() else SCREEN_DPI)
    bundle = {
        "image/png": base64.b64encode(png(picture)).decode(),
        "text/plain": "\n".join([stem, *digest(fig, digits)]),
    }
    record: dict[str, Any] = {"figure": stem, "caption": caption}
    if isinstance(name, int):
        record |= {"paper": " ".join(paper.split()), "reading": " ".join(reading.split())}
        record["data"] = any(traces(fig))
    if mode.static():
        bundle["text/html"] = image_tag(picture, caption, f'class="bioctl-figure" id="{stem}"')
        if isinstance(name, int):  # the site offers these for download
            record["files"] = {k: base64.b64encode(v).decode() for k, v in _files(fig).items()}
    display(bundle, raw=True, metadata={mode.RECORD: record})
    show_markdown(f"{_label(name, stem)} {caption}".strip())
