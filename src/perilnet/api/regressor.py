"""`perilnet.Regressor`: any family with any predictor, as a scikit-learn estimator."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from perilnet.api import arguments
from perilnet.api.arguments import InputError, InputTypeError, input_errors
from perilnet.arrays import Floats, Ints
from perilnet.data.census.notes import feature_of_rule, rules_applied
from perilnet.data.checks.study import check_study
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.models.fitter import Fitter
from perilnet.reading import DETECT, read_table
from perilnet.study.data import Feature
from perilnet.study.layout import ALL_ROWS
from perilnet.study.schema import Study
from perilnet.study.study_file import parse_study

_MODEL, _BASE = "model", "base"
_SCORED_WITHOUT_EXPOSURE = (
    "The model was fitted with an `exposure` and is scored without one, so the score misleads. "
    "Give it to `score`. A search does that after sklearn.set_config(enable_metadata_routing=True)."
)


class Regressor(RegressorMixin, BaseEstimator):
    """One model of a study, fitted on arrays or frames.

    In a frame, columns of numbers are numeric. All others are categorical, and so is a category
    whose levels are numbers. Values may be missing.

    Args:
        family: As in a study. It decides what `y` is: a count, a row's total cost, or for a
            severity family the average cost of a row's claims.
        predictor: `glm`, `gam`, `network`, `custom` or `boosting`.
        settings: The model's other keys. For a CANN, `base` holds the keys of its base model.
        random_state: The study's `seed`.

    Attributes:
        model_: The fitted model.

    >>> X = pl.DataFrame({"smoker": ["no", "yes"] * 100})
    >>> model = Regressor("poisson").fit(X, [1, 3] * 100, exposure=[0.5] * 200)
    >>> model.predict(X.head(2)).round(6)
    array([2., 6.])
    """

    # Once scikit-learn's routing is on, a search hands over each fold's share of these.
    __metadata_request__fit: ClassVar = {"exposure": True, "groups": True}
    __metadata_request__score: ClassVar = {"exposure": True}

    def __init__(
        self,
        family: str = "poisson",
        predictor: str = "glm",
        settings: Mapping[str, Any] | None = None,
        random_state: int | None = 1,
    ) -> None:
        self.family, self.predictor = family, predictor
        self.settings, self.random_state = settings, random_state

    def fit(self, X: Any, y: Any, exposure: Any = None, groups: Any = None) -> Self:  # noqa: N803
        """`y` has a column for each peril, if there are several.

        `exposure` is each row's years of cover, or for a severity its number of claims. Rows that
        share their value in `groups`, such as a member's id, are held out together.
        """
        self.__dict__.pop("model_", None)  # a fit that fails must not leave the last one's model
        if y is None:
            raise InputError("Regressor requires y to be passed, but the target y is None.")
        if not isinstance(self.settings, Mapping | None):
            raise InputTypeError("`settings` must be a dict of the model's keys and their values.")
        with input_errors():
            table = self._table(X, reset=True)
            outcomes = arguments.read_outcomes(y, len(table))
            size = arguments.read_sizes(exposure, len(table))
            member = arguments.read_groups(groups, len(table))
        try:
            study = self._study(arguments.feature_types(X, table), list(outcomes))
            features = _features(table, study.data.features)
            portfolio = _portfolio(study.kind(_MODEL), features, outcomes, size, member)
            check_study(study, portfolio, model=_MODEL, split=ALL_ROWS)
            self.model_ = Fitter(study, portfolio, (ALL_ROWS, 1)).fit(_MODEL)
        except PerilnetError as error:
            raise InputError(str(error)) from None
        self._had_exposure = bool((portfolio.exposure != 1).any())
        for note in [*_notes_on_times(table), *self.model_.notes]:
            warnings.warn(note, PerilnetWarning, stacklevel=2)
        return self

    def predict(self, X: Any, exposure: Any = None) -> Floats:  # noqa: N803
        """The expected `y`, for one unit of exposure unless `exposure` is given."""
        with input_errors():
            check_is_fitted(self, "model_")
            table = self._table(X, reset=False)
            size = arguments.read_sizes(exposure, len(table))
        rules = self.model_.rules
        features = _features(table, {name: feature_of_rule(rule) for name, rule in rules.items()})
        levels = {name: rule for name, rule in rules.items() if features[name].dtype == pl.String}
        for note in rules_applied(levels, features, np.arange(1, len(table) + 1)):
            warnings.warn(note, PerilnetWarning, stacklevel=2)
        means = list(self.model_.predict(features, size).values())
        return np.column_stack(means) if len(means) > 1 else means[0]

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:  # noqa: N803
        """The R² of the predictions for these rows' `exposure`."""
        predicted = self.predict(X, exposure)
        if exposure is None and self._had_exposure:
            warnings.warn(_SCORED_WITHOUT_EXPOSURE, PerilnetWarning, stacklevel=2)
        with input_errors():
            actual = arguments.read_numbers(y, "y")
            return float(r2_score(actual, predicted, sample_weight=sample_weight))

    def set_params(self, **params: Any) -> Self:
        with input_errors():
            return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.positive_only = True
        tags.target_tags.multi_output = self.family == "negative_multinomial"
        return tags

    def _table(self, given: Any, *, reset: bool) -> pl.DataFrame:
        """With the names that the columns had in `fit`."""
        if arguments.is_frame(given):
            arguments.check_columns(given)
            validate_data(self, given, reset=reset, skip_check_array=True)
            return arguments.frame_as_table(given, self._names)
        array = validate_data(self, given, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        return pl.DataFrame(array, self._names, orient="row", nan_to_null=True)

    @property
    def _names(self) -> list[str]:
        numbered = [f"x{i}" for i in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def _study(self, types: dict[str, str], perils: list[str]) -> Study:
        model = {"family": self.family, "predictor": self.predictor, **(self.settings or {})}
        models = {_MODEL: model}
        if isinstance(base := model.get(_BASE), Mapping):
            models = {_BASE: {"family": self.family, **base}, _MODEL: model | {_BASE: _BASE}}
        columns = {
            peril: {"count": f"{peril} count", "amount": f"{peril} paid"} for peril in perils
        }
        data = {"members": "X", "id": "(id)", "features": types, "perils": columns}
        seed = 1 if self.random_state is None else self.random_state
        return parse_study(
            {"study": "model", "seed": seed, "data": data, "models": models}, "Regressor"
        )


def _notes_on_times(table: pl.DataFrame) -> list[str]:
    return [
        f"X, column '{column.name}': each date or duration is taken as a level of its own. "
        "If it is a quantity, give it as a number."
        for column in table
        if column.dtype.is_temporal()
    ]


def _features(table: pl.DataFrame, features: Mapping[str, Feature]) -> pl.DataFrame:
    """By the rules for any table of members."""
    members = Inspector(read_table(table, list(features), DETECT, name="X"), Findings(), None)
    columns = members.features(features)
    members.findings.stop_at_problems()
    return pl.DataFrame(columns)


def _portfolio(
    kind: str, features: pl.DataFrame, outcomes: dict[str, Floats], size: Floats, member: Ints
) -> Portfolio:
    counts, amounts, exposure = outcomes, {}, size
    if kind == "severity":
        if any((y == 0).any() for y in outcomes.values()):
            raise InputError("A severity's y is the average cost of claims. Leave out the zeros.")
        amounts = {peril: y * size for peril, y in outcomes.items()}
        counts, exposure = dict.fromkeys(outcomes, size), np.ones(len(size))
    elif kind != "frequency":
        counts, amounts = {peril: 1.0 * (y > 0) for peril, y in outcomes.items()}, outcomes
    rows = np.arange(len(size))
    return Portfolio(rows, member, exposure, features, counts, amounts, capped=amounts)
