"""Checks that the names in a study lead somewhere, and to something that fits."""

import graphlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from perilnet.errors import suggest
from perilnet.study import variants
from perilnet.study.data import Peril
from perilnet.study.layout import ALL_ROWS, Layout
from perilnet.study.model_settings import FamilyModel, ModelSettings
from perilnet.study.models import BlendSettings, CopulaSettings, GlmSettings, NetworkSettings
from perilnet.study.schema import Study

# The keys that decide what a family's links mean.
_SHAPING_KEYS = (
    "family",
    "zero",
    "zero_link",
    "trials",
    "exposure_offset",
    "count_dependent",
    "levels",
)


def broken_references(study: Study) -> list[str]:
    """Every problem that lies between two sections of the study."""
    problems = [*_clashing_names(study), *_unknown_names(study)]
    if problems:  # the remaining checks follow these names
        return problems
    for name, model in study.models.items():
        if isinstance(model, FamilyModel):
            found = [
                *_feature_problems(study, model),
                *_lender_problems(study, model),
                *_base_problems(study, model),
            ]
        else:
            found = list(_combination_problems(study, model))
        if study.kind(name) != "frequency" and not study.data.has_amounts:
            found.append("it models amounts, so give a peril an `amount` column.")
        problems += [f"models.{name}: {problem}" for problem in found]
    if study.data.perils:
        problems += group_problems(study, list(study.data.perils))
    problems += _unlike_quantiles(study)
    return [*problems, *_tariff_problems(study), *_time_problems(study)]


def group_problems(study: Study, perils: Sequence[str]) -> Iterator[str]:
    """What is wrong with the models' `groups`, once the `perils` are known."""
    for name, model in study.models.items():
        groups = model.groups if isinstance(model, FamilyModel) else None
        for peril, times in Counter(p for group in groups or [] for p in group).items():
            if peril not in perils:
                yield f"models.{name}.groups: there is no peril '{peril}'. {suggest(peril, perils)}"
            elif times > 1:
                yield f"models.{name}.groups: '{peril}' may be in one group only."
        for group in groups or []:
            covers = [study.data.perils.get(peril, Peril()).covered for peril in group]
            if any(cover != covers[0] for cover in covers):
                yield f"models.{name}.groups: {', '.join(group)} differ in who is `covered`."


def _clashing_names(study: Study) -> Iterator[str]:
    # Names become files, and some file systems ignore letter case.
    for names in (study.contestants, [*study.splits, ALL_ROWS]):
        for name, times in Counter(name.casefold() for name in names).items():
            if times > 1:
                yield (
                    f"the name '{name}' is used twice, or by perilnet itself. "
                    "Give each split, model and tariff a name of its own."
                )
    for name, kind in ((variants.CONSTANT, "poisson"), (variants.CONSTANT_SEVERITY, "gamma")):
        model = study.models.get(name)
        if model and not (isinstance(model, GlmSettings) and model.features == []):
            yield f"models.{name}: this name is kept for the {kind} model without features."


def _unknown_names(study: Study) -> Iterator[str]:
    models = study.all_models
    uses = [(f"models.{name}", model.needs, list(models)) for name, model in study.models.items()]
    uses += [(f"tariffs.{name}", study.models_of(name), list(models)) for name in study.tariffs]
    uses += [("reference", study.reference, study.contestants)]
    uses += [("explain.models", study.explain.models or [], [*models, *study.all_tariffs])]
    for place, names, known in uses:
        for name in names:
            if name not in known:
                yield f"{place}: there is no model '{name}'. {suggest(name, known)}"
    if len(set(study.explain.surface or [])) == 1:
        yield "explain.surface: name two different features."
    for name in study.explain.surface or []:
        if name not in (known := list(study.data.features)):
            yield f"explain.surface: there is no feature '{name}'. {suggest(name, known)}"
    try:
        graphlib.TopologicalSorter({name: m.needs for name, m in models.items()}).prepare()
    except graphlib.CycleError as error:
        yield f"models: {' → '.join(error.args[1])} are built on each other in a circle."


def _feature_problems(study: Study, model: FamilyModel) -> Iterator[str]:
    declared = study.data.features
    available = list(declared) if model.features is None else model.features
    numeric = {name: key for key in model.traits.numeric_keys for name in getattr(model, key)}
    pairs = model.pairs
    for name in dict.fromkeys([*available, *numeric, *(name for pair in pairs for name in pair)]):
        if name not in declared:
            yield f"'{name}' is not under `data.features`. {suggest(name, declared)}"
        elif name not in available:
            yield f"'{name}' is not among this model's `features`."
        elif name in numeric and declared[name].type != "numeric":
            yield f"'{name}' is categorical, and `{numeric[name]}` is for numbers."
    if len({frozenset(pair) for pair in pairs if pair[0] != pair[1]}) < len(pairs):
        yield "each interaction joins two different features, and is listed once."
    if not available and not model.traits.is_additive:
        yield "it needs at least one feature."


def _lender_problems(study: Study, model: FamilyModel) -> Iterator[str]:
    name = model.dispersion_model
    if not name:
        return
    lender = study.all_models[name]
    if not (
        isinstance(lender, FamilyModel)
        and lender.traits.is_additive
        and "dispersion" in lender.declaration.keys
    ):
        yield f"`dispersion` must name a regression that has one, and '{name}' is none."
    elif (lender.family, lender.groups) != (model.family, model.groups):
        yield f"'{name}' can lend its dispersion only to the same family and groups."


def _base_problems(study: Study, model: FamilyModel) -> Iterator[str]:
    name = model.base_name
    if not name:
        return
    base = study.all_models[name]
    trains_base = isinstance(model, NetworkSettings) and model.train_base
    if not (
        isinstance(base, FamilyModel)
        and base.traits.can_be_base
        and not base.declaration.single_claims
    ):
        yield f"its base '{name}' must be a plain regression, a `gam` or boosted trees."
    elif trains_base and not study.is_regression(name):
        yield "`train_base` needs a regression as the base."
    elif trains_base and not _features_of(study, base) <= _features_of(study, model):
        yield "`train_base` needs all of the base's features among this model's."
    elif not (_is_plain_count(base) and _is_plain_count(model)):
        for key in _SHAPING_KEYS:
            if getattr(base, key) != getattr(model, key):
                yield f"its `{key}` must be that of its base '{name}': {getattr(base, key)}."


def _is_plain_count(model: FamilyModel) -> bool:
    return model.declaration.kind == "frequency" and model.declaration.multiplicative


def _features_of(study: Study, model: FamilyModel) -> set[str]:
    return set(study.data.features if model.features is None else model.features)


def _combination_problems(study: Study, model: ModelSettings) -> Iterator[str]:
    if isinstance(model, BlendSettings):
        yield from _blend_problems(study, model)
    elif isinstance(model, CopulaSettings) and study.kind(model.base) != "frequency":
        yield f"a copula joins count models, and '{model.base}' is none."


def _blend_problems(study: Study, blend: BlendSettings) -> Iterator[str]:
    kinds = {study.kind(name) for name in blend.parts}
    parts = [study.all_models[name] for name in blend.parts]
    levels = {part.level if isinstance(part, FamilyModel) else None for part in parts}
    if len(kinds) > 1:
        yield f"its parts must predict the same thing, not {' and '.join(sorted(kinds))}."
    elif kinds == {"quantile"} and blend.weights != "best":
        yield "quantile models cannot be averaged. Set `weights: best`."
    elif kinds == {"quantile"} and len(levels) > 1:
        yield "a winner can only be picked among quantile models with the same `level`."


def _unlike_quantiles(study: Study) -> Iterator[str]:
    """The loss of a total's quantile cannot be held against the perils' summed losses."""
    by_target = {
        model.perils: name
        for name, model in study.models.items()
        if isinstance(model, FamilyModel) and model.declaration.kind == "quantile"
    }
    if len(by_target) > 1:
        yield (
            f"models.{by_target['together']} fits the total, and models.{by_target[None]} each "
            "peril, so their losses cannot be compared. Give `perils: together` to all quantile "
            "models of a study, or to none."
        )


def _tariff_problems(study: Study) -> Iterator[str]:
    for name, tariff in study.tariffs.items():
        yield from (f"tariffs.{name}: {x}" for x in _following_problems(study, name))
        for role, model in tariff.models.items():
            kind, has_no_counts = study.kind(model), study.data.countless == list(study.data.perils)
            is_first_part = (role, kind) == ("frequency", "probability") and has_no_counts
            if kind != role and not (is_first_part and study.data.countless):
                yield f"tariffs.{name}.{role}: '{model}' is a {kind} model."
    yield from _saved_among_results(study)
    for name in filter(study.is_loaded, study.reference):
        yield f"reference: '{name}' has a risk loading, so its deviance is no fair reference."
    if study.all_tariffs and not study.data.claims:
        for name, peril in study.data.perils.items():
            if not peril.amount:
                yield f"data.perils.{name}: a tariff prices every peril, so it needs an `amount`."


def _saved_among_results(study: Study) -> Iterator[str]:
    """This cannot wait for the checks of the data, before which a job may replace the folder."""
    root = Layout.of(study.study).root
    for name, folder in study.saved_tariffs.items():
        if Path(os.path.realpath(folder)).is_relative_to(os.path.realpath(root)):
            yield (
                f"tariffs.{name}: {folder} lies among this study's results, which each run writes "
                f"anew. Copy the folder to a place outside {root}, and name the copy."
            )


def _following_problems(study: Study, name: str) -> Iterator[str]:
    tariff, features = study.tariffs[name], study.data.features
    if (leader := tariff.follows) and leader not in study.all_tariffs:
        yield f"there is no tariff '{leader}' to follow. {suggest(leader, study.all_tariffs)}"
    elif leader and study.all_tariffs[study.leaders(name)[-1]].follows in study.leaders(name):
        yield f"{' → '.join(study.leaders(name))} follow each other in a circle."
    elif leader in study.saved_tariffs:
        yield (
            f"a table cannot follow the saved tariff '{leader}'. Write that one's `rates()` to a "
            "file, name the file as the `table` of a tariff, and follow that."
        )
    elif leader and study.has_history(leader):
        yield f"a table cannot follow the history of '{leader}'. Follow its manual tariff instead."
    numbers = {x: key for key in ("bands", "monotone") for x in getattr(tariff, key)}
    numbers |= dict.fromkeys(tariff.ratio_starts, "from")
    fixed_without_bands = tariff.fixed_relativities.keys() - tariff.bands
    for feature in dict.fromkeys(
        [*(tariff.features or []), *numbers, *tariff.max_ratio, *tariff.fixed]
    ):
        if feature not in features:
            yield f"'{feature}' is not under `data.features`. {suggest(feature, features)}"
        elif features[feature].type == "categorical" and feature in numbers:
            yield f"'{feature}' is categorical, and `{numbers[feature]}` is for numbers."
        elif features[feature].type == "numeric" and feature in fixed_without_bands:
            yield f"'{feature}' is a number, so its `fixed` relativities need its `bands`."


def _time_problems(study: Study) -> Iterator[str]:
    data, remedy = study.data, "Give `data.cover` or `data.period`"
    for key, given in [("trend", study.trend), ("trend_prior", study.trend_prior)]:
        if given and not data.has_periods:
            yield f"{key}: it needs the year of the data. {remedy}, or name it in `data.window`."
    if data.period in data.features and study.trend != 0:
        yield (
            f"data.features: '{data.period}' is the period, which the trend stands for. Move it to "
            "`monitor`, or set `trend: none`."
        )
    for name, split in study.splits.items():
        if split.rolling and not data.is_dated:
            yield f"splits.{name}: `rolling` needs each row's period. {remedy}."
    for name, tariff in study.tariffs.items():
        key = "id" if tariff.rated_by == "member" else "group"
        if tariff.history and not data.is_dated:
            yield f"tariffs.{name}: `history` needs each row's period. {remedy}."
        if tariff.history and not getattr(data, key):
            yield f"tariffs.{name}: `history: {tariff.history}` needs `data.{key}`."
