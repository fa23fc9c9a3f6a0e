"""A table that any library which knows Arrow can take."""

from typing import Any

from . import _native

_ROWS_SHOWN = 10


class Frame:
    """`polars.DataFrame(it)`, `pyarrow.table(it)` and DuckDB take it as it is."""

    def __init__(self, arrow: bytes) -> None:
        self._arrow = arrow
        self._len, self.columns = _native.arrow_shape(arrow)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return _native.arrow_stream(self._arrow)

    def __len__(self) -> int:
        return self._len

    def to_dict(self) -> dict[str, list[Any]]:
        """A list for each column, with `None` where a row has no value."""
        return dict(zip(self.columns, _native.arrow_columns(self._arrow, len(self)), strict=True))

    def to_pandas(self) -> Any:
        try:
            import pyarrow
        except ImportError:
            import pandas

            return pandas.DataFrame(self.to_dict())
        return pyarrow.table(self).to_pandas()

    def to_polars(self) -> Any:
        import polars

        return polars.DataFrame(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} rows: {', '.join(self.columns)}>"

    def _table_html(self) -> str:
        from html import escape

        def row(tag: str, cells: Any) -> str:
            texts = ("" if cell is None else escape(str(cell)) for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

        first = zip(*_native.arrow_columns(self._arrow, _ROWS_SHOWN), strict=True)
        rows = row("th", self.columns) + "".join(row("td", cells) for cells in first)
        return f"<table>{rows}</table><p>{len(self)} rows</p>"
