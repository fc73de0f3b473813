"""Matrices as MATLAB, Octave, Julia and R show them: with a scale, in blocks of columns, page by page."""

import re
from dataclasses import dataclass, field

import numpy as np

from torchprecode.io._channels._text._cells import MINUSES, REAL, is_name, parse_number, read_number
from torchprecode.io._channels._text._rows import close_up, is_comment
from torchprecode.io._channels._variable import Refusal

_SCALE = re.compile(rf"({REAL})\s*\*|Common scale factor is ({REAL})")
_COLUMNS = re.compile(r"Columns? (\d+)(?: (?:through|to|and) (\d+))?:?|\[,(\d+)\](?:.*\[,(\d+)\])?")
_PAGE = re.compile(r"(?:\w+\(|\[):, ?:, ?([\d, ]+)[)\]] =|, , ([\d, ]+)")
_SHAPE = re.compile(r"(\d+(?:[×x\ufffd]\d+)+) (?:\w+\{.*:|(?:complex )?(?:single|double)(?: matrix)?)")
_ROW_NUMBER = re.compile(r"^\[\d+,\]")
_PROMPT = re.compile(r"(>>|julia>|>)(\s.*)?")
_MARKS = re.compile("|".join(pattern.pattern for pattern in (_SCALE, _COLUMNS, _PAGE, _SHAPE)))


@dataclass
class _Block:
    """Some columns of a matrix, and how many their heading promises."""

    line: int
    width: int | None = None
    rows: list[list[float | complex]] = field(default_factory=list)

    def add(self, text: str, line: int) -> None:
        row = [read_number(cell, line, column) for column, cell in enumerate(close_up(text).split())]
        self.width = self.width or len(row)
        if len(row) != self.width:
            raise Refusal(f"line {line}: expected {self.width} values, got {len(row)}; it is cut or ragged")
        self.rows.append(row)


@dataclass
class _Page:
    line: int
    scale: float | None = None
    blocks: list[_Block] = field(default_factory=list)

    def start_block(self, first: int, last: int, line: int) -> None:
        expected = 1 + sum(block.width or 0 for block in self.blocks)
        if first != expected:
            raise Refusal(
                f"line {line}: expected column {expected} next, got {first}; copy the whole display"
            )
        self.blocks.append(_Block(line, last - first + 1))

    def join(self) -> np.ndarray:
        heights = [len(block.rows) for block in self.blocks]
        if len(set(heights)) != 1 or not heights[0]:
            raise Refusal(f"line {self.line}: expected blocks of one height, got {heights}; copy all rows")
        values = np.hstack([block.rows for block in self.blocks])
        return values if self.scale is None else values * self.scale


def read_display(lines: list[str]) -> np.ndarray | None:
    """Read a display that has a scale, column headings, pages or a size. Return None for any other text."""
    lines = [line.strip() for line in lines]
    if not any(map(_MARKS.fullmatch, lines)):
        return None
    pages, shape, is_paged = [_Page(1)], None, False
    for line, text in enumerate((text.translate(MINUSES) for text in lines), 1):
        page = pages[-1]
        if not text or is_comment(text) or _PROMPT.fullmatch(text):
            continue
        if match := _PAGE.fullmatch(text):
            pages = [*pages, _Page(line)] if page.blocks else [*pages[:-1], _Page(line)]
            is_paged = True
            if (match[1] or match[2]) != str(len(pages)):
                raise Refusal(
                    f"line {line}: expected page {len(pages)}, got {text!r}; save it as .mat or .npy"
                )
        elif match := _COLUMNS.fullmatch(text):
            numbers = [int(number) for number in match.groups() if number]
            page.start_block(numbers[0], numbers[-1], line)
        elif not page.blocks and page.scale is None and (match := _SCALE.fullmatch(text)):
            page.scale = float(match[1] or match[2])
        elif not page.blocks and (match := _SHAPE.fullmatch(text)):
            shape = tuple(map(int, re.findall(r"\d+", match[1])))
        elif page.blocks or not _is_title(text):
            page.blocks = page.blocks or [_Block(line)]
            page.blocks[-1].add(_ROW_NUMBER.sub("", text), line)
    return _stack(pages, is_paged, shape)


def _is_title(text: str) -> bool:
    return is_name(text) and parse_number(text.split()[0]) is None and not re.search(r"\d\.\d+\s+\S*\d", text)


def _stack(pages: list[_Page], is_paged: bool, shape: tuple[int, ...] | None) -> np.ndarray:
    matrices = [page.join() for page in pages]
    for page, matrix in zip(pages, matrices, strict=True):
        if matrix.shape != matrices[0].shape:
            raise Refusal(f"line {page.line}: expected a page of {matrices[0].shape}, got {matrix.shape}")
    values = np.stack(matrices, axis=-1) if is_paged else matrices[0]
    if shape not in (None, values.shape):
        raise Refusal(f"expected the stated size {shape}, got {values.shape}; copy the whole display")
    return values
