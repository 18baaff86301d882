"""What the rest of perilnet must know about a predictor, whatever its settings are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from perilnet.study.declarations import BasicPredictor


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A predictor's traits, which its settings class declares as `traits`.

    Attributes:
        noun: What a message calls it, with any article: "a regression", or "trees".
        fits_families_of: It fits the families that list this name among their `predictors`.
            None for a model that is made of other models.
        is_additive: Whether its links are sums of terms that can be shown as tables, so that
            its fit gives a `Regression` or an `Additive`. Such a model needs no features, can
            lend its dispersion, and is always fitted on all rows too.
        is_flexible: Whether it finds curves and interactions that no table could show. The
            report explains such a model, and holds it against one that is not flexible.
        can_be_base: Whether a network may start from its links.
        memorises_rows: Whether it fits its training rows much better than new ones. As a base,
            it then gives each row the links of a fit that did not see the row.
        shrinks_rare_levels: Whether it copes with rare levels itself. They are then not pooled
            beforehand, and a feature may have any number of levels.
        refits_its_parts: Whether its fit trains the models that it is built on again.
        runs_users_code: Whether it predicts by code that is not perilnet's. No tariff with such a
            model is saved.
        may_use_gpu: Whether its jobs ask for a GPU, if the study names one as its accelerator.
        slow_import: A module that its fit needs, and that is worth importing once for all jobs.
        quick_caps: The largest value of some of its keys under `quick: true`.
        numeric_keys: Its keys that name features, if those features must be numbers.
    """

    noun: str
    fits_families_of: BasicPredictor | None
    is_additive: bool = False
    is_flexible: bool = False
    can_be_base: bool = False
    memorises_rows: bool = False
    shrinks_rare_levels: bool = False
    refits_its_parts: bool = False
    runs_users_code: bool = False
    may_use_gpu: bool = False
    slow_import: str | None = None
    quick_caps: Mapping[str, int] = field(default_factory=dict)
    numeric_keys: Sequence[str] = ()

    @property
    def label(self) -> str:
        """The noun without its article, as a table shows it.

        >>> Traits(noun="an additive model", fits_families_of="glm").label
        'additive model'
        """
        return self.noun.removeprefix("a ").removeprefix("an ")
