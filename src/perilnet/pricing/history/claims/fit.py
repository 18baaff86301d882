"""Fitting the learners of `history: claims`, for some seeds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perilnet.arrays import Floats, Ints, Mask, chunks, random_generator
from perilnet.data.anonymity import FEWEST
from perilnet.data.folds import random_folds
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.history.claims.conditions import Conditions, neutral_offsets
from perilnet.pricing.history.claims.credibility import (
    ClaimsCredibility,
    Learner,
    Preparation,
    Seed,
    weights_to_try,
)
from perilnet.pricing.history.claims.inputs import ONLY_CODES, Inputs, Reader, Scale, parts_of
from perilnet.pricing.history.claims.lesson import Lesson
from perilnet.pricing.history.claims.profiles import Profiles
from perilnet.pricing.history.claims.trees import grow_trees
from perilnet.pricing.history.claims.usual_codes import UsualCodes
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from perilnet.pricing.history.member import MemberCredibility
from perilnet.pricing.history.record import Record
from perilnet.pricing.training import Training

_FEWEST_ROWS = 500  # with a past, below which the credibility is left as it is
_FEWEST_CLUSTERS = 50  # below which a seed holds out members, and not groups
_PILES = 5
_MOST_SAMPLED = 100_000


def fit_claims(
    member: MemberCredibility,
    record: Record,
    training: Training,
    stream: tuple[str, int],
    seeds: Sequence[int],
) -> ClaimsCredibility:
    """Trains the `seeds` to correct the `member` credibility. `stream` is the split and fold."""
    study, rows = training.study, training.rows
    reader = Reader(member, _vocabulary(rows), parts_of(rows))
    model = ClaimsCredibility(reader, study.data.year_starts)
    if rows.has_past("member").sum() < _FEWEST_ROWS:
        return model

    places, lesson, preparation = _prepared_lesson(model, record)
    cluster = rows.cluster[places]
    if len(np.unique(cluster)) < _FEWEST_CLUSTERS:
        cluster = rows.member[places]

    draws = []
    for seed in seeds:
        deal, pile = divmod(seed - 1, _PILES)
        piles = random_folds(cluster, _PILES, random_generator(study.seed, *stream, "piles", deal))
        draws.append((piles != pile, random_generator(study.seed, *stream, "claims", seed)))
    learners = _learners(lesson.without_outliers(), draws, reader.vocabulary, training)
    fitted = [
        _tried(own, lesson, np.flatnonzero(~trains), preparation.conditions, reader.vocabulary)
        for own, (trains, _) in zip(learners, draws, strict=True)
    ]
    usual_codes = UsualCodes.of(rows, reader.vocabulary, preparation.conditions.places)
    return replace(model, preparation=preparation, seeds=fitted, usual_codes=usual_codes)


def _vocabulary(rows: Portfolio) -> Vocabulary:
    """That of the rows which are some row's past. No other code has a cost to learn from."""
    period = np.asarray(rows.period)
    last_period = np.zeros(rows.member.max() + 1, dtype=int)
    np.maximum.at(last_period, rows.member, period)
    return Vocabulary.of_rows(rows, period < last_period[rows.member])


def _prepared_lesson(model: ClaimsCredibility, record: Record) -> tuple[Ints, Lesson, Preparation]:
    """Gives the places of the rows with a past, their lesson, and what was learnt to prepare it."""
    rows, vocabulary = record.rows, model.reader.vocabulary
    assert rows is not None
    places, inputs = model.all_inputs(record)
    next_codes = (
        inputs.codes if rows.codes is None else vocabulary.table(rows.codes, rows.row)[places]
    )
    expected = (np.asarray(record.base_costs)[places] * np.exp(inputs.base)).sum(axis=1)
    profiles = Profiles.learn(
        inputs.codes, next_codes, expected / record.exposure[places], vocabulary
    )
    inputs = profiles.applied_to(inputs)
    scale = Scale.learn(inputs.numbers)
    lesson = _lesson(scale.applied_to(inputs), record, places)
    conditions = Conditions.fit(lesson, vocabulary)
    lesson = replace(lesson, inputs=conditions.applied_to(lesson.inputs, vocabulary))
    return places, lesson, Preparation(profiles, scale, conditions)


def _lesson(inputs: Inputs, record: Record, places: Ints) -> Lesson:
    factors = np.exp(inputs.base)
    usual_cost = record.costs[places].sum(axis=1).mean() or 1
    exposure = record.exposure[places]
    outcomes = {
        "counts": record.counts[places],
        "costs": record.costs[places] / usual_cost,
        "expected_counts": record.expected_counts[places] * factors,
        "expected_costs": record.expected_costs[places] * factors / usual_cost,
        "weight": np.sqrt(exposure / exposure.mean()),
    }
    return Lesson(inputs, **{name: values.astype("f4") for name, values in outcomes.items()})


def _learners(
    lesson: Lesson,
    draws: Sequence[tuple[Mask, np.random.Generator]],
    vocabulary: Vocabulary,
    training: Training,
) -> list[list[Learner]]:
    """Gives each seed's. `draws` has each seed's training rows and its random numbers."""
    predictors, compute = training.settings.history_predictors, training.study.compute
    learners: list[list[Learner]] = [[] for _ in draws]
    if "network" in predictors:
        from perilnet.pricing.history.claims.training import train_networks  # late, for its torch

        listener = training.listeners("history", "all")
        networks = train_networks(lesson, draws, vocabulary, compute, listener)
        learners = [[network] for network in networks]
    if "boosting" in predictors:
        for own, (trains, generator) in zip(learners, draws, strict=True):
            rows = np.flatnonzero(trains)
            own.append(grow_trees(lesson, rows, vocabulary, generator, compute.threads))
    return learners


def _tried(
    learners: list[Learner],
    lesson: Lesson,
    held_out: Ints,
    conditions: Conditions,
    vocabulary: Vocabulary,
) -> Seed:
    """Measures the `learners` on the rows that were kept from them."""
    inputs = lesson.inputs
    offsets, corrections = [], []
    for learner in learners:
        own, of_own = _neutralised(learner, lesson, conditions, vocabulary)
        if vocabulary.names:
            sample = lesson.take(np.arange(0, len(lesson), 1 + len(lesson) // _MOST_SAMPLED))
            hidden = replace(sample, inputs=sample.inputs.without(ONLY_CODES))
            of_own += _neutralised(learner, hidden, conditions, vocabulary)[1]
        corrections.append(own)
        offsets.append(of_own)

    unseen, of_unseen = lesson.take(held_out), [own[held_out] for own in corrections]
    trials = weights_to_try(len(learners))
    deviances = [unseen.deviance(np.tensordot(weights, of_unseen, 1)) for weights in trials]
    logs = inputs.base + inputs.conditions + np.mean(corrections, axis=0).clip(0)
    highest = np.partition(logs, -FEWEST, axis=0)[-FEWEST]
    return Seed(learners, offsets, np.array(deviances), highest)


def _neutralised(
    learner: Learner, lesson: Lesson, conditions: Conditions, vocabulary: Vocabulary
) -> tuple[Floats, Floats]:
    """Gives what a learner adds to the rows' log factors with its `neutral_offsets`, and those."""
    inputs = lesson.inputs
    holders = conditions.holders(inputs, vocabulary)
    own = np.concatenate(
        [learner.corrections(inputs.take(x), vocabulary) for x in chunks(len(inputs))]
    )
    offsets = neutral_offsets(lesson, own, holders)
    return inputs.reach[:, None] * (own + holders @ offsets), offsets
