"""What the fit of a link may look at."""

from dataclasses import dataclass

from perilnet.arrays import Floats, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.predictors.listeners import Listeners, no_listeners
from perilnet.pricing.trend.trend import Trend
from perilnet.study.schema import Study
from perilnet.study.tariffs import TariffSettings


@dataclass(frozen=True)
class Training:
    """A tariff's training rows with their prices so far. No test row is among them.

    Attributes:
        settings: Those of the tariff.
        rows: As the data has them: at their own cost level, and perhaps not fully paid.
        trend: That of these rows, if the study has periods.
        manual, expected_cost, charged, has_past: As in `Priced`, after the earlier links.
        trained: What earlier jobs have trained on these rows for a link, if any have.
        listeners: To the learning curves of what a link trains.
    """

    study: Study
    settings: TariffSettings
    rows: Portfolio
    trend: Trend | None
    manual: dict[str, Floats]
    expected_cost: dict[str, Floats]
    charged: dict[str, Floats]
    has_past: Mask
    trained: object = None
    listeners: Listeners = no_listeners

    def rows_on_level(self) -> Portfolio:
        """The rows as the models saw them: completed, and at one cost level."""
        return self.trend.on_level(self.rows) if self.trend else self.rows
