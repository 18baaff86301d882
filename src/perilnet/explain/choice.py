"""Which models and tariffs the report looks into."""

import polars as pl

from perilnet.evaluation.comparison import deciding_kind, ranking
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
    if not any(study.is_flexible(name) for name in names):
        counts = ranking(comparison, study, "frequency", study.first_split)["model"]
        names += [name for name in counts if study.is_flexible(name)][:1]
    return list(dict.fromkeys(names))
