"""What `log` stores as an artifact with a step."""

import io
import os
from collections.abc import Iterable
from typing import Any

from . import _native
from ._errors import InputError
from ._ignored import ignore
from ._plain import Plain, plain

File = tuple[str, str, bytes, str | None]
"""A kind, an extension, the content and a caption."""


def _json(value: object) -> bytes:
    import json

    # Other readers of JSON take numbers that are not finite only as text, as `--json` has them.
    strict = json.loads(json.dumps(value), parse_constant=str)
    return json.dumps(strict, separators=(",", ":")).encode()


class Image:
    """From a file, an array, a tensor, a PIL image or a Matplotlib figure, as it is now."""

    def __init__(
        self, data_or_path: Any, mode: str | None = None, caption: object = None, **others: Any
    ) -> None:
        ignore(f"Image({key}=…)" for key, value in others.items() if value is not None)
        self.caption = None if caption is None else str(caption)
        self._extension, out = "png", io.BytesIO()
        is_axes = not hasattr(data_or_path, "savefig") and hasattr(data_or_path, "figure")
        figure = data_or_path.figure if is_axes else data_or_path
        if isinstance(data_or_path, str | os.PathLike):
            self._extension = os.path.splitext(data_or_path)[1][1:].lower() or "png"
            with open(data_or_path, "rb") as file:
                out.write(file.read())
        elif hasattr(figure, "savefig"):
            figure.savefig(out, format="png")
        elif hasattr(data_or_path, "getbands"):
            fits = data_or_path.mode in ("1", "L", "LA", "I;16", "P", "RGB", "RGBA")
            (data_or_path if fits else data_or_path.convert("RGB")).save(out, format="PNG")
        else:
            from . import _png

            out.write(_png.encode(data_or_path))
        self._content = out.getvalue()

    def _as_file(self) -> File:
        return "image", self._extension, self._content, self.caption

    def _as_cell(self) -> Plain:
        import base64

        content = base64.b64encode(self._content).decode()
        return {"image": f"data:image/{self._extension};base64,{content}", "caption": self.caption}


class Html:
    """A page, from text, from an open file, or from the path of a file that ends in `.html`."""

    def __init__(self, data: Any, inject: bool = True, data_is_not_path: bool = False) -> None:
        is_named = isinstance(data, str | os.PathLike) and os.fspath(data).endswith(".html")
        if is_named and not data_is_not_path and os.path.isfile(data):
            with open(data, encoding="utf-8") as file:
                data = file.read()
        elif hasattr(data, "seekable") and data.seekable():
            data.seek(0)
        self.html: str = data if isinstance(data, str) else data.read()

    def _as_file(self) -> File:
        return "html", "html", self.html.encode(errors="replace"), None


class Numbers:
    """A list or an array of numbers, at any depth, stored as JSON."""

    def __init__(self, values: Any) -> None:
        self._values = plain(values, "the list")
        if not _holds_only_numbers(self._values):
            raise TypeError("a list holds either numbers, or text and media")

    def _as_file(self) -> File:
        return "list", "json", _json(self._values), None


def _holds_only_numbers(value: Plain) -> bool:
    if isinstance(value, list):
        return all(map(_holds_only_numbers, value))
    return value is None or isinstance(value, int | float)


class Table:
    """Rows under named columns, stored as JSON with `columns` and `data`."""

    def __init__(
        self,
        columns: Iterable[object] | None = None,
        data: Any = None,
        rows: Any = None,
        dataframe: Any = None,
        **others: Any,
    ) -> None:
        ignore(f"Table({key}=…)" for key, value in others.items() if value is not None)
        data = next((given for given in (dataframe, data, rows) if given is not None), ())
        if hasattr(data, "columns"):
            columns = data.columns
            data = data.iter_rows() if hasattr(data, "iter_rows") else data.itertuples(index=False)
        if columns is None:
            columns = ("Input", "Output", "Expected")
        self.columns = [str(column) for column in columns]
        self.data: list[list[Plain]] = []
        for row in data:
            self.add_data(*row)

    def add_data(self, *cells: Any) -> None:
        if len(cells) != len(self.columns):
            raise InputError(f"a row has {len(cells)} cells for the columns {self.columns}")
        self.data.append([_cell(*pair) for pair in zip(cells, self.columns, strict=True)])

    def add_column(self, name: str, data: Iterable[Any]) -> None:
        cells = [_cell(cell, name) for cell in data]
        rows = self.data if self.columns else [[] for _ in cells]
        if len(cells) != len(rows):
            raise InputError(f"the column {name!r} has {len(cells)} cells for {len(rows)} rows")
        self.columns.append(name)
        self.data = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]

    def _as_file(self) -> File:
        return "table", "json", _json({"columns": self.columns, "data": self.data}), None


def _cell(value: Any, column: str) -> Plain:
    if isinstance(value, Image):
        return value._as_cell()
    return value.html if isinstance(value, Html) else plain(value, column)


class Histogram:
    """Of the finite values of a sequence, or from `numpy.histogram`'s result.

    It is stored as JSON with `counts` and `edges`.
    """

    def __init__(self, sequence: Any = None, np_histogram: Any = None, num_bins: int = 64) -> None:
        self.histogram: Plain | list[int]
        self.bins: Plain | list[float]
        if np_histogram is not None:
            counts, edges = np_histogram
            if len(edges) != len(counts) + 1:
                raise InputError("a histogram has one more edge than it has counts")
            self.histogram, self.bins = plain(counts, "counts"), plain(edges, "edges")
        else:
            flat = sequence.reshape(-1).tolist() if hasattr(sequence, "reshape") else list(sequence)
            self.histogram, self.bins = _native.histogram(flat, num_bins)

    def _as_file(self) -> File:
        return "histogram", "json", _json({"counts": self.histogram, "edges": self.bins}), None
