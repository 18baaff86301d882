"""Boosted trees. LightGBM grows them, on the gradients of our own families."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.encoding import Encoded
from perilnet.data.folds import hold_out
from perilnet.errors import PerilnetError
from perilnet.predictors.listeners import Listener
from perilnet.predictors.predictor import Predictor, Task, assemble
from perilnet.predictors.rarity import Rarity
from perilnet.predictors.regression.maximum_likelihood import fit_regression
from perilnet.predictors.regression.newton import fit_constants
from perilnet.study.models import BoostingSettings, GlmSettings

if TYPE_CHECKING:
    import lightgbm

_ROUNDS_TOLD = 10


@dataclass(frozen=True)
class Boosting(Predictor):
    """Fitted boosted trees, whose scores are added to the `intercepts`.

    `trees` holds LightGBM's text format, by seed and varying parameter.
    """

    intercepts: Floats
    trees: list[list[str]]
    rarities: dict[str, Rarity] = field(default_factory=dict)

    @cached_property
    def _boosters(self) -> list[list["lightgbm.Booster"]]:
        import lightgbm  # late, since most tariffs do without it

        return [[lightgbm.Booster(model_str=text) for text in of_seed] for of_seed in self.trees]

    def predict(self, features: Encoded) -> Floats:
        matrix = _matrix(features, self.rarities)
        links = [[b.predict(matrix, raw_score=True) for b in of_seed] for of_seed in self._boosters]
        return np.array(links) + self.intercepts[:, None]

    def joined(self, other: Self) -> Self:
        return replace(super().joined(other), trees=self.trees + other.trees)


def fit_boosting(
    task: Task, settings: BoostingSettings, seeds: Sequence[int], threads: int = 1
) -> Boosting:
    """Grow trees for each seed, which stops on validation members of its own."""
    import lightgbm

    intercepts, constants = fit_constants(task.family, task.outcome, None, task.fixed)
    if len(constants):  # the trees are grown at a linear regression's shape, φ and γ
        constants = fit_regression(task, GlmSettings(family=settings.family)).constants[0]
    start = assemble(task.family, intercepts[:, None], constants)
    rarities = {name: Rarity.learn(task.features.numbers[name]) for name in settings.rarity}
    matrix, parameters = _matrix(task.features, rarities), _parameters(task, settings, threads)
    categorical = list(range(matrix.shape[1] - len(task.features.codes), matrix.shape[1]))
    table = lightgbm.Dataset(matrix, categorical_feature=categorical, params=parameters).construct()
    if not any(table.feature_num_bin(column) for column in range(matrix.shape[1])):
        raise PerilnetError(
            "Boosting has nothing to split on, since every feature is constant in the rows that "
            "it is fitted to. Add a feature that varies, or use `predictor: glm` for a flat rate."
        )

    fits = []
    for seed in seeds:
        # The stream's name determines the draws, so another word would change every fit.
        generator = random_generator(*task.stream, "member", seed)
        validates = hold_out(task.cluster, settings.validation, generator)
        samples = [np.flatnonzero(~validates), np.flatnonzero(validates)]
        seeded = parameters | {"seed": int(generator.integers(2**31))}
        grown = [_grow(task, start, i, table, samples, seeded) for i in range(len(intercepts))]
        trees = [[x.trees for x in grown]]
        fit = Boosting(constants[None], [], [grown[0].curve], intercepts, trees, rarities)
        if len(constants):
            links = np.array([x.scores for x in grown]) + intercepts[:, None]
            refitted = fit_constants(task.family, task.outcome, links, task.fixed)[1]
            fit = replace(fit, constants=refitted[None])
        fits.append(fit)
    boosting = reduce(Boosting.joined, fits)
    _tell_some_rounds(task.listener, boosting.curves)
    return boosting


def _tell_some_rounds(listener: Listener, curves: list[Floats]) -> None:
    """The seeds grow one after the other, so a round is only known for all of them at the end."""
    if rounds := max(map(len, curves)):
        for step in range(0, rounds, 1 + rounds // _ROUNDS_TOLD):
            listener(step, np.array([curve[min(step, len(curve) - 1)] for curve in curves]))


class _Grown(NamedTuple):
    trees: str
    curve: Floats
    scores: Floats  # of the task's rows, which LightGBM has at hand


def _grow(
    task: Task,
    start: list[Floats],
    index: int,
    table: "lightgbm.Dataset",
    samples: Sequence[Ints],
    parameters: dict[str, Any],
) -> _Grown:
    """The trees of one parameter, cut back to the round with the best validation loss."""
    import lightgbm

    training, validation = (task.outcome.take(rows) for rows in samples)
    curve: list[tuple[float, float]] = []
    training_loss, lowest = np.nan, np.inf
    latest: list[Floats] = [np.zeros(len(rows)) for rows in samples]
    best = latest

    def links(score: Floats) -> list[Floats]:
        return [link + score if i == index else link for i, link in enumerate(start)]

    def objective(score: Floats, _: Any) -> tuple[Floats, Floats]:
        nonlocal training_loss
        at = links(score)
        if len(curve) % 10 == 0:
            training_loss = task.family.loss(at, training).mean()
        return task.family.newton_terms(at, training, index)

    def judge(score: Floats, rows: "lightgbm.Dataset") -> list[tuple[str, float, bool]]:
        """After each round, LightGBM shows the training rows and then the validation rows."""
        nonlocal best, lowest
        if rows is subsets[0]:
            latest[0] = score
            return []
        latest[1], loss = score, task.family.loss(links(score), validation).mean()
        if loss < lowest:
            best, lowest = [x.copy() for x in latest], loss
        curve.append((training_loss, loss))
        return [("loss", loss, False)]

    subsets = [table.subset(rows.tolist()) for rows in samples if len(rows)]
    stops = parameters["early_stopping_round"] if len(validation) else 0
    booster = lightgbm.train(
        parameters | {"objective": objective, "early_stopping_round": stops},
        subsets[0],
        valid_sets=subsets,
        feval=judge,
    )
    scores = np.empty(len(task.outcome))
    scores[np.concatenate(samples)] = np.concatenate(best)
    return _Grown(booster.model_to_string(), np.array(curve).reshape(-1, 2), scores)


def _parameters(task: Task, settings: BoostingSettings, threads: int) -> dict[str, Any]:
    signs = {"increasing": 1, "decreasing": -1, None: 0}
    monotone = [signs[settings.monotone.get(name)] for name in task.features.numbers]
    free = [0] * (len(set(settings.rarity)) + len(task.features.codes))

    def rows_of(members: int) -> int:
        return max(round(members / task.heads_per_row), 1)

    return {
        "num_iterations": settings.rounds,
        "early_stopping_round": settings.patience,
        "learning_rate": settings.learning_rate,
        "num_leaves": settings.leaves or _default_leaves(task),
        "min_data_in_leaf": rows_of(settings.min_leaf_rows),
        "min_data_per_group": rows_of(100),
        "min_data_in_bin": rows_of(3),
        "feature_fraction": settings.feature_fraction,
        "lambda_l2": settings.ridge,
        "monotone_constraints": monotone + free,
        "max_delta_step": 2.0,  # Newton steps on a log link overshoot where claims are rare
        # LightGBM's own settings let it chase noise in features with many levels.
        "cat_smooth": 100 / task.heads_per_row,  # also the rows that a level needs
        "cat_l2": 100,
        "max_cat_threshold": 4,
        "metric": "none",
        "feature_pre_filter": False,
        "deterministic": True,
        "force_row_wise": True,
        "num_threads": threads,
        "verbosity": -1,
    }


def _default_leaves(task: Task) -> int:
    """Small trees for few claimants."""
    claimants = len(np.unique(task.member[task.outcome.y != 0])) * task.heads_per_row
    return int(np.clip(claimants / 700, 6, 31))


def _matrix(features: Encoded, rarities: Mapping[str, Rarity]) -> Floats:
    rare = [rarity.of(features.numbers[name]) for name, rarity in rarities.items()]
    columns = [*features.numbers.values(), *rare, *features.codes.values()]
    return np.column_stack(columns).astype(float)
