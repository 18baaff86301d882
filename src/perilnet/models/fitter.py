"""From a model's settings and training rows to a fitted model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from perilnet.arrays import Floats, Mask, chunks, random_generator
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import EXPOSURE, Encoder, Sizes
from perilnet.data.folds import random_folds
from perilnet.data.portfolio import Portfolio
from perilnet.families.registry import make_family
from perilnet.models import dispatch
from perilnet.models.balancing import balanced
from perilnet.models.combined import Blend, fit_copula
from perilnet.models.held_out import conditional_means
from perilnet.models.model import Fitted, Model, Part, link_names
from perilnet.models.tasks import task_of
from perilnet.models.two_part import TwoPart, with_exposure
from perilnet.predictors.listeners import Listeners, no_listeners
from perilnet.study.data import DataSettings, Feature, Peril
from perilnet.study.model_settings import FamilyModel
from perilnet.study.models import BlendSettings, CopulaSettings, GlmSettings
from perilnet.study.schema import Study
from perilnet.study.tariffs import TableLimits

_CROSS_FITS = 5
_LOGISTIC_KNOTS = 5


@dataclass(frozen=True)
class Fitter:
    """Fits a study's models on `portfolio`, which must hold training rows and nothing else.

    Attributes:
        stream: Names the fold, so that each has random numbers of its own.
        fitted: Models already fitted on these rows. What else is needed is fitted on the way.
        most_seeds: A cap on the size of ensembles, for trial fits.
        listeners: To the learning curves of the fits on these rows, and not to those of trial fits.
    """

    study: Study
    portfolio: Portfolio
    stream: tuple[int | str, ...] = ()
    fitted: dict[str, Model] = field(default_factory=dict)
    most_seeds: int = 10**6
    listeners: Listeners = no_listeners

    def fit(self, name: str, seeds: Sequence[int] | None = None) -> Model:
        """The whole model, or only the given `seeds` of its ensemble, which count from 1."""
        settings = self.study.all_models[name]
        if isinstance(settings, BlendSettings):
            return self._blend(settings)
        if isinstance(settings, CopulaSettings):
            return fit_copula(self.get(settings.base), self.portfolio, self._key)
        assert isinstance(settings, FamilyModel)
        seeds = seeds or range(1, min(settings.seed_count, self.most_seeds) + 1)
        if settings.declaration.kind != "quantile":
            return self.fit_directly(settings, seeds)
        return self._two_part(settings, seeds)

    def get(self, name: str) -> Model:
        if name not in self.fitted:
            self.fitted[name] = self.fit(name)
        return self.fitted[name]

    @property
    def _key(self) -> tuple[int | str, ...]:
        return (self.study.seed, *self.stream)

    def fit_directly(
        self,
        settings: FamilyModel,
        seeds: Sequence[int] = (1,),
        more_features: Mapping[str, Feature] | None = None,
        limits: TableLimits | None = None,
    ) -> Fitted:
        """A family times a predictor, on the features of `settings` and any `more_features`.

        An additive model keeps to any `limits`.
        """
        portfolio, data, kind = self.portfolio, self.study.data, settings.declaration.kind
        names = data.features if settings.features is None else settings.features
        features = {name: data.features[name] for name in names} | dict(more_features or {})
        sizes = Sizes(portfolio.exposure, portfolio.members_per_row, data.min_level_rows)
        own_sizes = sizes._replace(min_rows=0) if settings.traits.shrinks_rare_levels else sizes
        encoder = Encoder.learn(portfolio.features, features, own_sizes)
        encoder = encoder.suited_to(limits) if limits else encoder
        encoded = encoder.encode(portfolio.features, len(portfolio))
        base_name = settings.base_name
        base = self._directly_fitted(base_name) if base_name else None
        offsets = self._base_offsets(base_name) if base_name else None

        perils, parts = list(portfolio.counts if kind == "frequency" else portfolio.amounts), []
        for group in _groups(settings, perils, data):
            rows, task = task_of(portfolio, make_family(settings), group, encoder, encoded)
            family = task.family.suited_to(task.outcome)
            links = link_names(family, group)
            task = replace(
                task,
                family=family,
                offsets=np.array([offsets[link][rows] for link in links]) if offsets else None,
                base_constants=base.constants_of(family, group) if base else None,
                fixed=self._given_dispersion(settings, group),
                stream=(*self._key, *group),
                listener=self.listeners(family.declaration.name, "+".join(group)),
            )
            context = dispatch.Context(portfolio, rows, group, base, self.study.compute, limits)
            predictor = dispatch.fit(task, settings, seeds, context)
            shifts = np.zeros((len(predictor.constants), len(links)))
            parts.append(Part(group, family, predictor, shifts))
        model = Fitted(
            encoder, parts, perils, base, Eligibility.learn(data, portfolio.features, sizes)
        )
        keeps_level = settings.balance == "none" or kind == "quantile"
        return model if keeps_level else balanced(model, portfolio)

    def _two_part(self, settings: FamilyModel, seeds: Sequence[int]) -> TwoPart:
        rows = self.portfolio.as_one_peril() if settings.perils == "together" else self.portfolio
        features = with_exposure(rows.features, rows.exposure)
        fitter = replace(self, portfolio=replace(rows, features=features))
        varies = np.ptp(rows.exposure) > 1e-6 * rows.exposure.max()
        more = {EXPOSURE: Feature(type="numeric", transform="log")} if varies else {}
        positive = fitter.fit_directly(settings, seeds, more)
        any_cost = fitter.fit_directly(self._logistic_part(settings), more_features=more)
        if not rows.covered:  # a total is open to all as soon as one of its perils is
            positive = replace(positive, eligible={})
        return TwoPart(any_cost, positive, settings.level, settings.backtest, settings.is_monotone)

    def _directly_fitted(self, name: str) -> Fitted:
        return next(self.get(name).sources())

    def _given_dispersion(self, settings: FamilyModel, group: list[str]) -> dict[str, float]:
        part = "shape" if settings.declaration.kind == "frequency" else "dispersion"
        if isinstance(settings.dispersion, float):
            return {part: float(np.log(settings.dispersion))}
        if not settings.dispersion_model:
            return {}
        lent = next(
            p for p in self._directly_fitted(settings.dispersion_model).parts if p.perils == group
        )
        return {part: float(lent.predictor.constants[0, 0])}

    def _base_offsets(self, name: str) -> dict[tuple[str, str], Floats]:
        """The base's links for the training rows.

        A base that memorises its rows, as trees do, would leave a network nothing true to learn.
        Its links therefore come from fits that did not see the row.
        """
        if self.study.all_models[name].traits.memorises_rows:
            sources = self._cross_fitters(_CROSS_FITS, most_seeds=1)
        else:
            sources = iter([(np.ones(len(self.portfolio), dtype=bool), self)])
        offsets: dict[tuple[str, str], Floats] = {}
        for held_out, fitter in sources:
            base, index = fitter._directly_fitted(name), np.flatnonzero(held_out)
            for rows in (index[block] for block in chunks(len(index))):
                for link, values in base.offsets(self.portfolio.features[rows], len(rows)).items():
                    offsets.setdefault(link, np.empty(len(held_out)))[rows] = values
        return offsets

    def _blend(self, settings: BlendSettings) -> Blend:
        from perilnet.models import blending  # late, since it brings SciPy's optimisers

        parts = {name: self.get(name) for name in settings.needs}
        rows = len(self.portfolio)
        trials = {name: {p: np.empty(rows) for p in part.perils} for name, part in parts.items()}
        for held_out, fitter in self._cross_fitters(settings.folds, settings.trial_seeds):
            validation = self.portfolio.take(held_out)
            for name, trial in trials.items():
                for peril, means in conditional_means(fitter.get(name), validation).items():
                    trial[peril][held_out] = means
        choose = blending.pick_best if settings.weights == "best" else blending.fit_weights
        return choose(parts, trials, self.portfolio)

    def _cross_fitters(self, folds: int, most_seeds: int) -> Iterator[tuple[Mask, "Fitter"]]:
        """Folds within the training rows: the rows held out, and a fitter on the others."""
        portfolio = self.portfolio
        pile = random_folds(portfolio.cluster, folds, random_generator(*self._key, "inner folds"))
        evidence = [rows for p in portfolio.counts for rows in portfolio.evidence(p).values()]
        for fold in np.unique(pile).tolist():
            trains = pile != fold
            for claimed in evidence:
                if not (claimed & trains).any():  # a peril's only claims cannot be held out
                    trains |= claimed
            stream, seeds = (*self.stream, "inner", fold), min(most_seeds, self.most_seeds)
            yield pile == fold, Fitter(self.study, portfolio.take(trains), stream, {}, seeds)

    def _logistic_part(self, settings: FamilyModel) -> FamilyModel:
        """The settings of the model for the chance of any cost, beside a quantile model.

        It has the terms of the quantile model or of its base, or else splines. A quantile rises
        with the chance of any cost, so a monotone model needs its own predictor here too.
        """
        if settings.is_monotone:
            return settings.model_copy(update={"family": "logistic"})
        source = self.study.all_models[settings.base_name] if settings.base_name else settings
        assert isinstance(source, FamilyModel)
        if isinstance(source, GlmSettings):
            terms = source.model_dump(include={"features", "splines", "interactions"})
            return GlmSettings(family="logistic", **terms)
        if source.traits.is_additive:
            return source.model_copy(update={"family": "logistic"})
        splines = dict.fromkeys(self.study.data.features, _LOGISTIC_KNOTS)
        return GlmSettings(family="logistic", features=settings.features, splines=splines)


def _groups(settings: FamilyModel, perils: Sequence[str], data: DataSettings) -> list[list[str]]:
    """The perils that are fitted together. Those in no chosen group stand alone."""
    if "groups" in settings.declaration.keys and settings.groups is None:
        covers = [data.perils.get(peril, Peril()).covered for peril in perils]
        firsts = [covers.index(cover) for cover in covers]  # joint perils share their rows
        return [
            [p for p, first in zip(perils, firsts, strict=True) if first == k]
            for k in sorted(set(firsts))
        ]
    chosen = settings.groups or []
    return [*chosen, *([p] for p in perils if not any(p in group for group in chosen))]
