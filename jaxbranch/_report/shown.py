"""The class of the figures. Importing this module imports matplotlib."""

import functools
import io
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


class ShownFigure(Figure):
    """A figure that a notebook can show, although pyplot does not know of it."""

    def draw(self, renderer: Any) -> None:
        add_fonts(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=110)
        return content.getvalue()


def add_fonts(figure: Figure) -> None:
    """Give each text an installed font for the letters that its own lacks, as Chinese ones."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = _letters(font_manager.findfont(text.get_fontproperties()))
        family = _family_with(frozenset(text.get_text()) - own - {"\n"})
        if family and family not in text.get_fontfamily():
            text.set_fontfamily([*text.get_fontfamily(), family])


@functools.cache
def _family_with(letters: frozenset[str]) -> str | None:
    # matplotlib's last resort has a box for every letter.
    fonts = (x for x in font_manager.fontManager.ttflist if not x.name.startswith("Last Resort"))
    return next((x.name for x in fonts if letters <= _letters(x.fname)), None) if letters else None


@functools.lru_cache(maxsize=8)
def _letters(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(file).get_charmap()))
    except (OSError, RuntimeError):  # It has been removed since matplotlib listed it.
        return frozenset()
