"""All that a study's prices assume, from its settings and its fits. No member's value is in it."""

from collections.abc import Iterator

import polars as pl

from perilnet.data.eligibility import exclusions
from perilnet.data.inspection.reconciliation import AFTER_AS_OF, EXCLUDED, KEPT, READ
from perilnet.errors import plural
from perilnet.pricing.assumptions import assumptions_table
from perilnet.pricing.steps import Assumption
from perilnet.report.chapters.comparison import made_of
from perilnet.report.results import Results
from perilnet.study.model_settings import FamilyModel
from perilnet.study.schema import Study
from perilnet.study.tariffs import TariffSettings
from perilnet.study.trend_rates import DEFAULT_PRIOR
from perilnet.study.variants import FLAT
from perilnet.tables.bundle import labelled
from perilnet.version import __version__

_KEYS = ["topic", "name", "value", "source"]


def assumptions(results: Results) -> pl.DataFrame:
    """Gives each one's `topic`, `name`, `value` and `source`, and the `tariffs` that it holds for.

    One of the whole study names no tariff. The tariff `flat` is not for sale, and is left out.
    """
    study = results.study
    of_data = [*_data(results), *_left_out(results), *_completion(results), *_trend_prior(results)]
    parts = [assumptions_table(of_data).with_columns(tariff=None), results.table("assumptions")]
    for name in study.tariffs:
        own = [*_tariff(results, name), *_limits(study.tariffs[name])]
        parts.append(labelled(assumptions_table(own), tariff=name))
    parts.append(assumptions_table(_version(results)))
    table = pl.concat(parts, how="diagonal_relaxed").cast({"tariff": pl.String})
    return _each_once(table.filter(pl.col("tariff").ne_missing(FLAT)), study)


def _each_once(table: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Joins the rows that tariffs share, and puts those of one name and topic together."""
    joined = table.group_by(_KEYS, maintain_order=True).agg(pl.col("tariff").drop_nulls())
    tariffs = pl.Series([_in_words(names, study) for names in joined["tariff"].to_list()])
    by_name = pl.concat(joined.select(*_KEYS, tariffs=tariffs).partition_by("topic", "name"))
    return pl.concat(by_name.partition_by("topic"))


def _in_words(tariffs: list[str], study: Study) -> str:
    if len(tariffs) > 1 and set(tariffs) == study.tariffs.keys() - study.saved_tariffs.keys():
        return "all fitted"
    return ", ".join(tariffs)


def _data(results: Results) -> Iterator[Assumption]:
    data, size = results.study.data, results.table("size").row(0, named=True)
    if data.example:
        example = f"{data.example}, which describes no real members" if data.is_simulated else None
        yield Assumption("Data", "Example", example or data.example, "given")
    else:
        yield Assumption("Data", "Files", ", ".join(data.origins), "given")
    rows = f"{plural(size['rows'], 'row')} of {plural(size['members'], 'member')}"
    yield Assumption("Data", "Size", f"{rows}, exposure {size['exposure']:,.0f}", "observed")
    yield Assumption(
        "Data", "Perils", ", ".join(results.perils), "given" if data.perils else "observed"
    )
    if data.amounts:
        side = "before" if data.amounts == "allowed" else "after"
        yield Assumption("Data", "Amounts", f"{data.amounts}: {side} the members' share", "given")
    if not data.has_periods:
        yield Assumption("Data", "Window", "No dates, so no trend and no season", "default")
        return
    # By the month alone, since a window may begin with one member's claim.
    for name, given, month in [
        ("Window from", data.window.first, size["first_month"]),
        ("Window to", data.window.last, size["last_month"]),
    ]:
        yield Assumption("Data", name, given or month, "given" if given else "observed")
    if data.as_of:
        yield Assumption("Data", "As of", f"{data.as_of}. Nothing later is used.", "given")


def _left_out(results: Results) -> Iterator[Assumption]:
    data = results.study.data
    for days in data.exclude:
        yield Assumption("Left out", "Days excluded", f"{days.first} to {days.last}", "given")
    for name, peril in data.perils.items():
        if peril.covered:
            yield Assumption("Left out", f"No cover for {name}", exclusions(peril.covered), "given")

    steps = results.table("reconciliation")
    read = steps.filter(step=READ)["amount"].sum()
    reasons = steps.filter(~pl.col("step").is_in([READ, KEPT]))
    totals = reasons.group_by("step", maintain_order=True).agg(pl.sum("lines", "amount"))
    for step, lines, amount in totals.rows():
        sizes = [plural(lines, "line")] if lines else []
        if read:
            sizes.append(f"{amount / read:z.1%} of the money read")
        source = "given" if step in (AFTER_AS_OF, EXCLUDED) else "observed"
        name = step[0].upper() + step[1:].replace("`", "")
        yield Assumption("Left out", name, ", ".join(sizes), source)
    if totals.is_empty():
        yield Assumption("Left out", "Lines of the files", "None", "observed")


def _completion(results: Results) -> Iterator[Assumption]:
    complete = []
    for peril in results.perils:
        months = results.table("completion", peril=peril)
        if months.is_empty() or not months["paid"].sum():
            complete.append(peril)
            continue
        paid, unpaid = months["paid", "unpaid"].sum().row(0)
        value = (
            f"The chain ladder adds {unpaid / paid:.1%} for unpaid claims. "
            f"The last month is {months['paid_share'][-1]:.0%} paid."
        )
        yield Assumption("Completion", peril, value, "fitted")
    if complete:
        yield Assumption("Completion", ", ".join(complete), "Taken as fully paid", "default")


def _trend_prior(results: Results) -> Iterator[Assumption]:
    shares = results.table("trend_prior")
    if len(shares) and shares["prior_share"].count():
        given = results.study.trend_prior
        rate, source = (DEFAULT_PRIOR, "default") if given is None else (given, "given")
        yield Assumption("Trend", "Prior", f"{rate:+.1%} a year", source)


def _tariff(results: Results, name: str) -> Iterator[Assumption]:
    tariff = results.study.tariffs[name]
    if tariff.saved:
        value = f"As saved in {tariff.saved}, with its own assumptions"
        if end := results.table("saved", tariff=name)["last_month"].item():
            value += f". Its data ends by {end}."
        yield Assumption("Rates", "Made of", value, "given")
        return
    made = f"the table in {tariff.table}" if tariff.table else made_of(results.study, name)
    yield Assumption("Rates", "Made of", made, "given" if tariff.table else "fitted")
    for role, model in tariff.models.items():
        yield Assumption("Rates", f"Model of the {role}", _model(results.study, model), "given")
    if tariff.balance == "scale" and not results.study.is_loaded(tariff.follows or ""):
        yield Assumption("Rates", "Level", "Balanced to each peril's claims", "fitted")
    else:
        yield Assumption("Rates", "Level", "Not balanced to the claims", "given")
    if tariff.quantile:
        lineage = results.study.lineage(tariff.quantile).values()
        quantiles = next(own for own in lineage if isinstance(own, FamilyModel))
        level = tariff.level or quantiles.level
        value = (
            f"{tariff.weight:.0%} of the way to the {level:g} quantile of "
            f"{'the total' if quantiles.perils else 'each peril'}, by {tariff.quantile}"
        )
        source = "given" if "weight" in tariff.model_fields_set else "default"
        yield Assumption("Rates", "Risk loading", value, source)
    for peril, own in results.study.data.perils.items():
        if own.cap and not tariff.table:
            value = f"Fitted up to {own.cap:,.0f}"
            yield Assumption("Tail", f"A claim of {peril}", value, "given")


def _model(study: Study, name: str) -> str:
    features = getattr(study.all_models.get(name), "features", None)
    features = list(study.data.features) if features is None else features
    return f"{name}: {made_of(study, name)}, on {', '.join(features) or 'no feature'}"


def _limits(tariff: TariffSettings) -> Iterator[Assumption]:
    if tariff.saved:
        return
    limits = {}
    if tariff.perils:
        limits["Perils"] = "One curve for all"
    if tariff.features is not None:
        limits["Features"] = ", ".join(tariff.features) or "None"
    for feature, starts in tariff.bands.items():
        limits[f"Bands of {feature}"] = "From " + ", ".join(f"{start:g}" for start in starts)
    for feature, direction in tariff.monotone.items():
        limits[f"Direction of {feature}"] = direction.capitalize()
    for feature in tariff.max_ratio:
        start = f", from {tariff.ratio_starts[feature]:g}" if feature in tariff.ratio_starts else ""
        limits[f"Largest ratio in {feature}"] = f"{tariff.ratio_of(feature):g} to 1{start}"
    for feature, file in tariff.fixed_files.items():
        limits[f"Fixed relativities of {feature}"] = f"Those in {file}"
    for feature, given in tariff.fixed_relativities.items():
        listed = ", ".join(f"{level}: {value:g}" for level, value in given.items())
        limits[f"Fixed relativities of {feature}"] = listed
    for name, value in limits.items():
        yield Assumption("Limits", name, value, "given")
    if not limits:
        yield Assumption("Limits", "On the relativities", "None", "default")


def _version(results: Results) -> Iterator[Assumption]:
    study = results.study
    yield Assumption("Version", "perilnet", __version__, "observed")
    yield Assumption("Version", "Fingerprint of the data", results.data_fingerprint, "observed")
    source = "given" if "seed" in study.model_fields_set else "default"
    yield Assumption("Version", "Seed", str(study.seed), source)
    if study.quick:
        yield Assumption("Version", "Quick run", "Networks and trees are cut short", "given")
