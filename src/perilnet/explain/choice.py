"""Which models and tariffs the report looks into."""

import polars as pl

from perilnet.evaluation.comparison import deciding_kind, ranking
from perilnet.study.models import CopulaSettings, GlmSettings
from perilnet.study.schema import Study


def finalists(study: Study, comparison: pl.DataFrame) -> tuple[str, str]:
    """The best contestant of the deciding kind, and its reference."""
    best = ranking(comparison, study, deciding_kind(study), study.first_split)["model"][0]
    return best, study.reference_for(best)


def to_explain(study: Study, comparison: pl.DataFrame) -> list[str]:
    """The study's choice, or else the models of the best and of the reference tariff.

    If those are all regressions, the best other count model joins them, to show what they lack.
    """
    if study.explain.models is not None:
        return study.explain.models
    best, reference = finalists(study, comparison)
    names = [*study.models_of(best), *study.models_of(reference)]
    if not any(is_flexible(study, name) for name in names):
        counts = ranking(comparison, study, "frequency", study.first_split)["model"]
        names += [name for name in counts if is_flexible(study, name)][:1]
    return list(dict.fromkeys(names))


def is_flexible(study: Study, name: str) -> bool:
    """Whether a network or trees take part in it."""
    models = [m for own in study.models_of(name) for m in study.lineage(own).values()]
    return any(not isinstance(model, GlmSettings | CopulaSettings) for model in models)
