"""How a record prints, as text and in a notebook."""

import html
from typing import Any, NamedTuple

import pandas as pd

_ROWS = 60  # of a table that are shown


class Section(NamedTuple):
    """A table, perhaps with a title and with the labels of its rows."""

    table: pd.DataFrame
    title: str = ""
    labelled: bool = False

    def text(self) -> str:
        body = self.table.to_string(index=self.labelled, float_format=_number, max_rows=_ROWS)
        body = "\n".join(line.rstrip() for line in body.splitlines())
        return f"{self.title}\n{body}" if self.title else body

    def html(self) -> str:
        """Labels are read neither as HTML nor as mathematics."""
        body = self.table.to_html(
            index=self.labelled,
            float_format=_number,
            max_rows=_ROWS,
            classes=["tex2jax_ignore", "mathjax_ignore"],
        )
        title = f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(self.title)}</p>'
        return title * bool(self.title) + body


class Report:
    """A frozen record that hands out copies of its tables, and prints as lines and tables."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return value if name.startswith("_") else _copied(value)

    def _lines(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        return None

    def _sections(self) -> list[Section]:
        table = self._table()
        return [] if table is None or table.empty else [Section(table)]

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(len(label) for label, _ in lines)
        text = "\n".join(f"{label:<{width}}  {entry}" for label, entry in lines)
        return "\n\n".join([text, *(section.text() for section in self._sections())])

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{html.escape(label)}</th>"
            f"<td style='text-align: left'>{html.escape(entry)}</td></tr>"
            for label, entry in self._lines()
        )
        below = "".join(section.html() for section in self._sections())
        return f'<table class="tex2jax_ignore mathjax_ignore">{cells}</table>{below}'


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    return value.copy() if isinstance(value, pd.DataFrame | pd.Series) else value


def _number(value: float) -> str:
    return f"{value:.6g}"
