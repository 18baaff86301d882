"""Whether a manual rate is a product of one factor for each term, and so an exact table."""

from perilnet.models.combined import Copula, sole_part
from perilnet.models.model import Fitted, Model
from perilnet.predictors.additive.tables import Additive
from perilnet.predictors.regression.regression import Regression
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.rates.effects import Product


def why_no_table(rate: ManualRate) -> str | None:
    """Gives the reason, as in `it has a risk loading`, or None if a table is exact."""
    if rate.loading:
        return "it has a risk loading"
    for role, model in rate.models.items():
        if reason := _why_no_product(_behind_the_mean(model)):
            return f"its {role} model {reason}"
    return None


def products_of(rate: ManualRate) -> dict[str, Product]:
    """Gives each peril's premium as a product, for a `rate` that is an exact table."""
    models = [next(_behind_the_mean(model).sources()) for model in rate.models.values()]
    return {peril: Product.of(models, peril) for peril in rate.perils}


def _behind_the_mean(model: Model) -> Model:
    model = sole_part(model)
    return _behind_the_mean(model.base) if isinstance(model, Copula) else model


def _why_no_product(model: Model) -> str | None:
    if not isinstance(model, Fitted):
        return "combines several models"
    part = model.parts[0]
    if not isinstance(part.predictor, Regression | Additive):
        return "is neither a regression nor an additive model"
    if not part.family.declaration.multiplicative:
        return f"has the family `{part.family.declaration.name}`, whose mean is no product"
    if getattr(part.family, "count_dependent", False):
        return "lets a claim's cost depend on the count"
    return None
