"""Opening the tariffs that a study names as `saved`."""

from perilnet.data.portfolio import Portfolio
from perilnet.errors import PerilnetError
from perilnet.pricing.saved.problems import saved_problems
from perilnet.pricing.saved.tariff import SavedTariff
from perilnet.storage.saved_tariff import load_tariff
from perilnet.study.schema import Study


def open_saved(study: Study, portfolio: Portfolio) -> dict[str, SavedTariff]:
    """Gives them by name, or raises one error with all that keeps them from pricing the rows."""
    opened, problems = {}, []
    for name, folder in study.saved_tariffs.items():
        opened[name] = SavedTariff(name, folder, load_tariff(folder), portfolio)
        problems += [f"tariffs.{name}: {x}" for x in saved_problems(opened[name], study.data)]
    if problems:
        raise PerilnetError.listing("The study", problems)
    return opened
