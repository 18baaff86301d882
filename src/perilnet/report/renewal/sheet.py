"""A calculation that is written once, and gives both its values and a spreadsheet's formulas."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from xlsxwriter.utility import xl_rowcol_to_cell

Form = Literal["amount", "rate", "factor", "share", "change", "count", "years"]

FIRST_ROW = 3  # of the lines, below the workbook's headings


@dataclass(frozen=True)
class Figure:
    """A value, and the formula that gives it. An input has none.

    >>> (Figure(3, "B2") + 1) / 2
    Figure(value=2.0, formula='((B2+1)/2)')
    """

    value: float
    formula: str = ""

    def __add__(self, other: "Figure | float") -> "Figure":
        return _combined(operator.add, "({}+{})", self, other)

    def __sub__(self, other: "Figure | float") -> "Figure":
        return _combined(operator.sub, "({}-{})", self, other)

    def __mul__(self, other: "Figure | float") -> "Figure":
        return _combined(operator.mul, "{}*{}", self, other)

    def __truediv__(self, other: "Figure | float") -> "Figure":
        template = "({}/({}))" if "*" in _written(other) else "({}/{})"
        return _combined(lambda above, below: above / below if below else 0, template, self, other)

    def __pow__(self, other: "Figure | float") -> "Figure":
        return _combined(operator.pow, "POWER({},{})", self, other)

    def at_most(self, other: "Figure | float") -> "Figure":
        return _combined(min, "MIN({},{})", self, other)


ONE = Figure(1, "1")


def _combined(
    operation: Callable[[float, float], float], template: str, left: Figure, right: Figure | float
) -> Figure:
    value = operation(left.value, right.value if isinstance(right, Figure) else right)
    return Figure(value, template.format(_written(left), _written(right)))


def _written(figure: Figure | float) -> str:
    if isinstance(figure, Figure):
        return figure.formula or _written(figure.value)
    return f"{figure:.15g}"


def sum_of(figures: Iterable[Figure]) -> Figure:
    """Adds some figures up."""
    parts = list(figures)
    return Figure(sum(x.value for x in parts), f"SUM({','.join(map(_written, parts))})")


@dataclass(frozen=True)
class Line:
    """A row of the sheet, with its `figures` by column. One without any is a heading."""

    label: str
    form: Form = "rate"
    figures: dict[int, Figure] = field(default_factory=dict)
    is_result: bool = False


@dataclass
class Sheet:
    """Lines with a column for each of some `periods`, and a last one for them all."""

    periods: Sequence[str]
    lines: list[Line] = field(default_factory=list)

    @property
    def last_column(self) -> int:
        return len(self.periods) + 1

    def heading(self, label: str) -> None:
        self.lines.append(Line(label))

    def by_period(
        self,
        label: str,
        form: Form,
        figures: Iterable[Figure | float],
        *,
        summed: bool = False,
        is_result: bool = False,
    ) -> list[Figure]:
        """Adds a line with a figure for each period, and gives references to those."""
        by_column = dict(enumerate(map(_as_figure, figures), start=1))
        references = [self._reference(column, figure) for column, figure in by_column.items()]
        if summed:
            by_column[self.last_column] = sum_of(references)
        self.lines.append(Line(label, form, by_column, is_result))
        return references

    def single(
        self, label: str, form: Form, figure: Figure | float, *, is_result: bool = False
    ) -> Figure:
        """Adds a line with one figure, and gives a reference to it."""
        own = _as_figure(figure)
        reference = self._reference(self.last_column, own)
        self.lines.append(Line(label, form, {self.last_column: own}, is_result))
        return reference

    def for_all_periods(self, label: str, form: Form, value: float) -> Figure:
        """Adds a line with one input, which each period repeats, and gives a reference to it."""
        reference = self.single(label, form, value)
        self.lines[-1].figures.update(dict.fromkeys(range(1, self.last_column), reference))
        return reference

    def value_of(self, label: str) -> float:
        """Gives the last figure of the first line with this label."""
        line = next(line for line in self.lines if line.label == label and line.figures)
        return line.figures[max(line.figures)].value

    def _reference(self, column: int, figure: Figure) -> Figure:
        return Figure(figure.value, xl_rowcol_to_cell(FIRST_ROW + len(self.lines), column))


def _as_figure(figure: Figure | float) -> Figure:
    return figure if isinstance(figure, Figure) else Figure(float(figure))
