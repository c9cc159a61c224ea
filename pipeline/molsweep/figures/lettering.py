"""Measures and wraps text, so that it fits the room that a figure has for it."""

import functools
import re

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

LINE_SPACING = 1.25
_HINTING = 1.05  # letters that are fitted to pixels are a little wider than their outlines


@functools.lru_cache(maxsize=4096)
def inches(text: str, points: float) -> float:
    """The width of the longest line, in a font of this size."""
    font = FontProperties(size=points)
    widths = (
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for line in text.split("\n")
    )
    return _HINTING * float(max(widths)) / 72


def height(text: str, points: float) -> float:
    return len(text.splitlines()) * LINE_SPACING * points / 72


def wrapped(text: str, room: float, points: float) -> str:
    """Lines of at most `room` inches. A no-break space, and then a word, breaks only if it must."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        lines.append("")
        for piece in _pieces(paragraph, room, points):
            if lines[-1] and inches((lines[-1] + piece).rstrip(), points) > room:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def _pieces(text: str, room: float, points: float, ends: str = " \xa0") -> list[str]:
    if not ends:
        return list(text)
    parts = re.split(f"(?<={ends[0]})", text)
    return [
        piece
        for part in parts
        for piece in (
            [part]
            if inches(part.rstrip(), points) <= room
            else _pieces(part, room, points, ends[1:])
        )
    ]
