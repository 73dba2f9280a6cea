from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    value: float
    target: float
    detail: str
    at_least: bool = False
    unit: str = "×"

    @property
    def holds(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target

    def cells(self) -> list[str]:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.2f}"
        target = f"{'≥' if self.at_least else '≤'} {self.target:,g}{self.unit}"
        return [self.measure, value + self.unit, target + ("" if self.holds else " MISSED"), self.detail]


def against(measure: str, first: float, second: float, target: float, at_least: bool = False) -> Row:
    """The ratio of two times in seconds."""
    shown = [f"{1e3 * time:.0f}" if time >= 0.1 else f"{1e3 * time:.3g}" for time in (first, second)]
    return Row(measure, first / second, target, "{} / {} ms".format(*shown), at_least)
