"""From network to regression: the curves and interactions that a regression lacks."""

import json
import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from perilnet.data.encoding import TRANSFORMS
from perilnet.data.portfolio import TOTAL
from perilnet.study.data import Feature
from perilnet.study.models import KNOTS, GlmSettings
from perilnet.study.schema import Study
from perilnet.tables.bundle import Tables, stack_tables

SMALLEST = 0.03  # the root mean square on the link scale from which a term is worth a try
_MOST_INTERACTIONS = 3


def suggested_terms(study: Study, tables: Tables) -> Tables:
    """For each flexible model that was explained, what the regression of its kind lacks."""
    if "partial_dependence" not in tables:
        return {}
    found, perils = [], tables["perils"]
    for (name,), dependence in tables["partial_dependence"].group_by("model", maintain_order=True):
        rivals = [study.reference_for(name), *study.models]
        rivals = [n for n in rivals if n in study.models and study.kind(n) == study.kind(name)]
        regression = next(filter(study.is_regression, rivals), None)
        if regression and study.is_flexible(name):
            settings = study.models[regression]
            assert isinstance(settings, GlmSettings)
            weights = _shares_of_claims(perils, dependence["peril"])
            interactions = tables["interactions"].filter(model=name)
            terms = missing_terms(settings, dependence, interactions, study.data.features, weights)
            found.append(({"model": name, "regression": regression}, {"suggested_terms": terms}))
    return stack_tables(found)


def _shares_of_claims(perils: pl.DataFrame, modelled: pl.Series) -> dict[str, float]:
    if TOTAL in modelled:
        return {TOTAL: 1.0}
    own = perils.filter(pl.col("peril").is_in(modelled.implode()))
    return dict(zip(own["peril"], own["claims"] / own["claims"].sum(), strict=True))


def missing_terms(
    regression: GlmSettings,
    dependence: pl.DataFrame,
    interactions: pl.DataFrame,
    features: Mapping[str, Feature],
    weights: Mapping[str, float],
) -> pl.DataFrame:
    """What a flexible model's tables show and `regression` cannot draw, largest first.

    Sizes are averaged over the perils with `weights`, lest a rare peril's noise lead.
    """
    usable = set(features if regression.features is None else regression.features)
    curves = dependence.drop_nulls(["value", "link"]).filter(pl.col("peril").is_in(list(weights)))
    sizes: dict[tuple[str, ...], float] = {}
    for (peril, name), curve in curves.group_by("peril", "feature", maintain_order=True):
        x = TRANSFORMS[features[name].transform](curve["value"].to_numpy())
        bend = _departure_from_line(x, curve["link"].to_numpy(), curve["exposure"].to_numpy())
        sizes[(name,)] = sizes.get((name,), 0) + weights[peril] * bend
    strengths = interactions.select("peril", "feature_1", "feature_2", "strength")
    for peril, *pair, strength in strengths.rows():
        sizes[tuple(pair)] = sizes.get(tuple(pair), 0) + weights[peril] * strength

    present = [{name} for name in regression.splines] + [set(p) for p in regression.interactions]
    found = [
        ("spline" if len(names) == 1 else "interaction", names[0], names[-1], size)
        for names, size in sorted(sizes.items(), key=lambda item: -item[1])
        if size >= SMALLEST and set(names) <= usable and set(names) not in present
    ]
    schema = {"term": str, "feature_1": str, "feature_2": str, "size": float}
    table = pl.DataFrame(found, schema, orient="row")
    place = pl.int_range(pl.len()).over("term")
    return table.filter((pl.col("term") == "spline") | (place < _MOST_INTERACTIONS))


def lines_to_paste(regression: GlmSettings, terms: pl.DataFrame) -> str:
    """The regression's `splines` and `interactions`, with the missing terms added."""
    splines = regression.splines | dict.fromkeys(terms.filter(term="spline")["feature_1"], KNOTS)
    pairs = [
        *regression.interactions,
        *terms.filter(term="interaction")["feature_1", "feature_2"].rows(),
    ]
    knots = ", ".join(f"{_quoted(name)}: {count}" for name, count in splines.items())
    products = ", ".join(f"[{_quoted(first)}, {_quoted(second)}]" for first, second in pairs)
    return f"splines: {{{knots}}}\ninteractions: [{products}]"


def _departure_from_line(x: np.ndarray, y: np.ndarray, share: np.ndarray) -> float:
    root = np.sqrt(share / share.sum())
    columns = np.column_stack([root, root * (x - x.mean())])
    return float(np.linalg.norm(root * y - columns @ np.linalg.lstsq(columns, root * y)[0]))


def _quoted(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in ("true", "false", "null")
    return name if is_plain else json.dumps(name, ensure_ascii=False)
