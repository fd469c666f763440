"""Lay pictures out on a sheet, with titles and captions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_GAP, _MARGIN = 4, 16
#: Smaller pictures are enlarged by a whole factor, so that pixels stay squares.
_SMALLEST_SIDE = 256
_TITLE_SIZE, _TEXT_SIZE = 18, 13
_TITLE_HEIGHT, _LINE_HEIGHT = 26, 17
_INK, _FAINT_INK = "#111111", "#444444"
#: Fonts of Linux, macOS and Windows in which two dashes stay two.
_CAPTION_FONTS = ("DejaVuSansMono.ttf", "Menlo.ttc", "consola.ttf")

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont


@dataclass(frozen=True)
class Card:
    """Grey or RGB uint8 pictures side by side. All pictures of a sheet have one shape."""

    title: str
    pictures: Sequence[np.ndarray]
    #: Paragraphs under the pictures.
    caption: Sequence[str] = ()


def draw_sheet(cards: Sequence[Card], columns: int, heading: Sequence[str] = ()) -> np.ndarray:
    """Give the sheet as an RGB array."""
    rows, across = cards[0].pictures[0].shape[:2]
    zoom = math.ceil(_SMALLEST_SIDE / max(rows, across))
    height, width = rows * zoom, across * zoom
    most = max(len(card.pictures) for card in cards)
    card_width = most * (max(width, _SMALLEST_SIDE // 2) + _GAP) - _GAP
    sheet_width = _MARGIN + min(columns, len(cards)) * (card_width + _MARGIN)
    title_font, font = ImageFont.load_default(_TITLE_SIZE), _caption_font()

    heading = _wrapped(heading, font, sheet_width - 2 * _MARGIN)
    captions = [_wrapped(card.caption, font, card_width) for card in cards]
    tops = [_MARGIN + (len(heading) + 1) * _LINE_HEIGHT * bool(heading)]
    for first in range(0, len(cards), columns):
        lines = max(map(len, captions[first : first + columns]))
        tops.append(tops[-1] + _TITLE_HEIGHT + height + lines * _LINE_HEIGHT + _MARGIN)

    sheet = Image.new("RGB", (sheet_width, tops[-1]), "white")
    pen = ImageDraw.Draw(sheet)

    def write(lines: Sequence[str], left: int, top: int) -> None:
        for n, line in enumerate(lines):
            pen.text((left, top + n * _LINE_HEIGHT), line, _FAINT_INK, font)

    write(heading, _MARGIN, _MARGIN)
    for number, (card, caption) in enumerate(zip(cards, captions, strict=True)):
        left, top = _MARGIN + number % columns * (card_width + _MARGIN), tops[number // columns]
        pen.text((left, top), _wrapped([card.title], title_font, card_width)[0], _INK, title_font)
        for n, picture in enumerate(card.pictures):
            enlarged = Image.fromarray(picture.repeat(zoom, 0).repeat(zoom, 1))
            sheet.paste(enlarged, (left + n * (width + _GAP), top + _TITLE_HEIGHT))
        write(caption, left, top + _TITLE_HEIGHT + height + _GAP)
    return np.asarray(sheet)


def _caption_font() -> Font:
    for name in _CAPTION_FONTS:
        try:
            return ImageFont.truetype(name, _TEXT_SIZE)
        except OSError:
            continue
    return ImageFont.load_default(_TEXT_SIZE)


def _wrapped(paragraphs: Sequence[str], font: Font, width: int) -> list[str]:
    """Break lines at spaces, and inside a word that is too long for one."""
    lines = []
    for paragraph in paragraphs:
        line = ""
        for sign in paragraph:
            line += sign if sign.isprintable() else "?"
            if font.getlength(line.rstrip()) > width:
                head, space, tail = line.rpartition(" ")
                done, line = (head, tail) if space else (line[:-1], line[-1])
                lines.append(done)
        lines.append(line)
    return lines
