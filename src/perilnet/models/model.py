"""Fitted models. Everything downstream sees only `predict` and `forecast`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from perilnet.arrays import CHUNK_ROWS, Floats, Mask, chunks
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import EXPOSURE, Categorical, Encoder, Numeric, with_coded_levels
from perilnet.families.family import Family, Links
from perilnet.models.forecast import Component, Forecast, Mixture
from perilnet.predictors.predictor import Predictor, assemble

_MOST_THREADS = 8


def within(covered: Mapping[str, Mask], values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each peril's `values`, with zero in the rows that it does not cover."""
    return {p: np.where(covered[p], x, 0) if p in covered else x for p, x in values.items()}


def link_names(family: Family, perils: list[str]) -> list[tuple[str, str]]:
    """The peril and part of each link that varies."""
    return [(perils[p.peril], p.part) for p in family.parameters if p.varies]


class Predicting(ABC):
    """A model or a tariff: whatever turns features and exposure into a figure per peril and row."""

    @property
    @abstractmethod
    def kind(self) -> str: ...

    @property
    @abstractmethod
    def perils(self) -> list[str]: ...

    @abstractmethod
    def sources(self) -> Iterator["Fitted"]:
        """The directly fitted models that this one is made of."""

    @abstractmethod
    def predict_chunk(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        """For rows that fit in memory at once, as if each peril covered them all."""

    def predict(
        self,
        features: pl.DataFrame,
        exposure: Floats,
        *,
        mapper: Callable[..., Iterator[Any]] = map,
    ) -> dict[str, Floats]:
        """Per peril and row: the expected count, the cost of a single claim, or the premium.

        A row that a peril does not cover expects no claim, and pays nothing.
        """
        means = self.predict_if_covered(features, exposure, mapper=mapper)
        return means if self.kind == "severity" else within(self.covered(features), means)

    def predict_if_covered(
        self,
        features: pl.DataFrame,
        exposure: Floats,
        *,
        mapper: Callable[..., Iterator[Any]] = map,
    ) -> dict[str, Floats]:
        blocks = chunks(len(exposure))
        parts = list(mapper(lambda r: self.predict_chunk(features[r], exposure[r]), blocks))
        return {peril: np.concatenate([part[peril] for part in parts]) for peril in self.perils}

    @property
    def eligibility(self) -> dict[str, Eligibility]:
        """For the perils that are not open to all."""
        return next(self.sources()).eligible

    def covered(self, features: pl.DataFrame) -> dict[str, Mask]:
        return {peril: eligibility.of(features) for peril, eligibility in self.eligibility.items()}

    @property
    def rules(self) -> dict[str, Numeric | Categorical]:
        """How each feature in use is encoded. Of the models' rules, that with the most levels."""
        rules: dict[str, Numeric | Categorical] = {}
        for name, rule in (own for model in self.sources() for own in model.encoder.rules.items()):
            if len(getattr(rule, "levels", [])) >= len(getattr(rules.get(name), "levels", [])):
                rules[name] = rule
        for eligibility in self.eligibility.values():
            for name, rule in eligibility.encoder.rules.items():
                rules.setdefault(name, rule)
        return {name: rule for name, rule in rules.items() if name != EXPOSURE}

    @property
    def feature_names(self) -> list[str]:
        return list(self.rules)


class Model(Predicting):
    """A fitted model of claim counts, costs or quantiles, for all perils."""

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What the user should know about this model's own fit."""

    @abstractmethod
    def forecast(self, features: pl.DataFrame, rows: int) -> Forecast: ...

    def predict_chunk(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        size = np.ones_like(exposure) if self.kind == "severity" else exposure
        margins = self.forecast(features, len(exposure)).margins
        return {peril: margin.mean(size) for peril, margin in margins.items()}

    def joined(self, other: Self) -> Self:
        """The ensemble of this block of seeds and another."""
        raise NotImplementedError(f"{type(self).__name__} has no seeds.")


@dataclass(frozen=True)
class Part:
    """One family on one group of perils. `shifts` (seed × varying parameter) balance it."""

    perils: list[str]
    family: Family
    predictor: Predictor
    shifts: Floats

    @property
    def label(self) -> str:
        return "+".join(self.perils)

    @property
    def link_names(self) -> list[tuple[str, str]]:
        return link_names(self.family, self.perils)


@dataclass(frozen=True)
class Fitted(Model):
    """A family times a predictor, on top of the links of `base` if there is one."""

    encoder: Encoder
    parts: list[Part]
    order: list[str]
    base: "Fitted | None" = None
    eligible: dict[str, Eligibility] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.parts[0].family.kind

    @property
    def perils(self) -> list[str]:
        return self.order

    @property
    def notes(self) -> list[str]:
        return [f"{part.label}: {note}" for part in self.parts for note in part.predictor.notes]

    def sources(self) -> Iterator["Fitted"]:
        yield self
        if self.base:
            yield from self.base.sources()

    def links(self, features: pl.DataFrame, rows: int) -> list[Links]:
        """Each part's links, as seed × row."""
        distinct, repeats = self.encoder.encode(features, rows).distinct()
        distinct = replace(distinct, bases={})
        offsets = self.base.offsets(features, rows) if self.base else None
        links: list[Links] = []
        for part in self.parts:
            varying = part.predictor.predict(distinct) + part.shifts[..., None]
            if repeats is not None:
                varying = varying.take(repeats, axis=-1)
            if offsets:
                varying += [offsets[name] for name in part.link_names]
            links.append(assemble(part.family, varying, part.predictor.constants))
        return links

    def offsets(self, features: pl.DataFrame, rows: int) -> dict[tuple[str, str], Floats]:
        """The ensemble's varying links as one, by peril and part, for a network to start from."""
        offsets = {}
        for part, links in zip(self.parts, self.links(features, rows), strict=True):
            varying = [x for p, x in zip(part.family.parameters, links, strict=True) if p.varies]
            for (peril, name), link in zip(part.link_names, varying, strict=True):
                nags_means = name in ("count", "mean") and len(link) > 1
                offsets[peril, name] = np.log(np.exp(link).mean(0)) if nags_means else link.mean(0)
        return offsets

    def constants_of(self, family: Family, perils: list[str]) -> Floats | None:
        """The ensemble's mean constant links, if it has this very part."""
        same = (part for part in self.parts if (part.family, part.perils) == (family, perils))
        return next((part.predictor.constants.mean(axis=0) for part in same), None)

    def forecast(self, features: pl.DataFrame, rows: int) -> Forecast:
        margins, joints = {}, []
        for part, links in zip(self.parts, self.links(features, rows), strict=True):
            for index, peril in enumerate(part.perils):
                margins[peril] = Mixture([Component(*part.family.margin(links, index))])
            if len(part.perils) > 1:
                joints.append((part.perils, Component(part.family, links)))
        return Forecast({peril: margins[peril] for peril in self.order}, list(joints))

    def joined(self, other: Self) -> Self:
        parts = [
            replace(
                own,
                predictor=own.predictor.joined(theirs.predictor),
                shifts=np.concatenate([own.shifts, theirs.shifts]),
            )
            for own, theirs in zip(self.parts, other.parts, strict=True)
        ]
        return replace(self, parts=parts)


def predict_in_parallel(
    model: Predicting, features: pl.DataFrame, exposure: Floats
) -> dict[str, Floats]:
    """What `model.predict` gives, with a thread for each chunk of rows.

    That is faster than spreading every small matrix product over all threads.
    """
    if len(exposure) <= CHUNK_ROWS:
        return model.predict(features, exposure)
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    coded = features if model.eligibility else with_coded_levels(features)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        return model.predict(coded, exposure, mapper=pool.map)
