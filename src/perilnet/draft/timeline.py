"""The keys of a draft that say when: `cover`, `period`, `window` and `format.date`."""

from typing import Any

import numpy as np

from perilnet.data.calendar import year_of
from perilnet.draft import vocabulary as says
from perilnet.draft.choices import choice
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import CoverColumns, birth_column, cover_columns, period_column
from perilnet.draft.extract import Extract
from perilnet.reading.dates import LAST_PLACEHOLDER, iso, proven_order

_CENTURY = 36_525  # days


def guess_timeline(extract: Extract) -> Column | None:
    """Gives the column of the period, if there is one."""
    roles, data = extract.roles, extract.roles.data
    served = [column for x in extract.claims if (column := x.columns.service_date)]
    birth, spans = birth_column(roles.free), cover_columns(roles.free)
    period = period_column(roles.free, roles.id)
    if not (spans or period or data.get("exposure")) and served:
        starts = [x for x in roles.free if x.is_date and x.is_filled and x.words & says.START]
        spans = [CoverColumns(start, None) for start in starts]
    if period and spans and spans[0].start.is_settled_by(roles.id or period):
        spans = []  # each row of a member repeats the whole membership's dates
    used = [*served, *filter(None, [birth])]
    if spans and (served or birth or not data.get("exposure")):
        period, used = None, [*used, *_take_cover(extract, spans, has_window=bool(served))]
    elif period:
        roles.take("period", [period], "the year or month of each row")
        used.append(period)
    elif served or birth:
        _guess_window(extract, served)
    if birth and data.keys() & {"cover", "period", "window"}:
        roles.free.remove(birth)
        roles.birth = birth
    _settle_order(extract, [column for column in used if column.dates])
    return period


def _take_cover(extract: Extract, spans: list[CoverColumns], *, has_window: bool) -> list[Column]:
    roles, (start, end) = extract.roles, spans[0]
    spans = [spans[0], *(pair for pair in spans[1:] if not _are_alike(pair, spans[0]))]
    sections = [pair.section for pair in spans]
    roles.data["cover"] = choice(sections)
    roles.free = [column for column in roles.free if column not in (start, end)]
    names = " or ".join(" to ".join(map(repr, pair.section.values())) for pair in spans)
    roles.guesses.append(f"Each row is taken as a span of cover, from {names}.")
    ends = end.days if end and end.is_date else np.full(len(start.days), np.nan)
    is_open = ~(ends - start.days < 1.5 * _CENTURY)
    for death in (x for x in roles.free if x.words & says.DEATH and x.is_date):
        if (died := death.days >= start.days).any() and is_open[died].mean() > 0.2:
            roles.free = [column for column in roles.free if column is not death]
            for section in sections:
                section["death"] = death.name
            roles.guesses.append(
                f"The dead have no end of cover, so '{death.name}' is taken as it."
            )
    if end and (codes := end.text.filter(is_open & ~np.isnan(ends)).unique().to_list()):
        nevers = [
            code
            for code in codes
            if "9999" not in code and (end.text == code).sum() > len(ends) / 100
        ]
        if nevers:
            roles.data["format"]["missing"] = [
                *roles.data["format"].get("missing", ["NA"]),
                *nevers,
            ]
            roles.guesses.append(f"The end {' or '.join(nevers)} is taken to mean still covered.")
    if is_open.any() and not has_window:
        latest = np.nanmax([*start.days, *ends[~is_open]])
        options = dict.fromkeys([f"{iso(latest)[:4]}-12-31", iso(latest), "another day"])
        roles.data["window"] = {"to": choice(list(options))}
        roles.guesses.append(
            "Some cover has no end. Choose the last day of the data as `window.to`."
        )
    return [start, *filter(None, [end])]


def _are_alike(first: CoverColumns, second: CoverColumns) -> bool:
    return first.end is second.end and first.start.text.equals(second.start.text)


def _guess_window(extract: Extract, served: list[Column]) -> None:
    """For members without dates: the year in their file's name, or else those of the claims."""
    roles, words = extract.roles, extract.members.words
    named = [int(word) for word in words if word.isdigit() and 1950 < int(word) < 2100]
    days = np.concatenate([np.zeros(0), *(x.days[x.days > LAST_PLACEHOLDER] for x in served)])
    years = np.unique(year_of(days, "01-01")).tolist() if len(days) else []
    options: list[dict[str, Any]]
    if len(named) == 1 and (named[0] in years or not years):
        options = [{"from": named[0], "to": named[0]}]
        roles.guesses.append(f"By their file's name, the members are taken as those of {named[0]}.")
    elif years and np.ptp(np.quantile(days, [0.01, 0.99])) < 380 * extract.roles.longest_exposure:
        options = [{"from": iso(days.min())}] if birth_column(roles.free) else []
    elif years:
        options = [{"from": year, "to": year} for year in years[::-1][:5]]
        options.append({"from": years[0], "to": years[-1]})
        roles.guesses.append(
            f"The claims run from {years[0]} to {years[-1]}, and the members have no dates. Choose "
            "the `window` that their exposure belongs to."
        )
    else:
        options = []
    if options:
        roles.data["window"] = choice(options)


def _settle_order(extract: Extract, used: list[Column]) -> None:
    if not any(column.dates and column.dates.ambiguous.any() for column in used):
        return
    order = proven_order(column.table.columns[column.name] for column in used)
    date = order or choice(["day_first", "month_first"])
    extract.roles.data["format"]["date"] = date
    extract.roles.guesses.append(
        f"Some dates can be read in two ways, and the others show that they are {order}."
        if order
        else "The dates do not show whether the day or the month comes first. Choose `format.date`."
    )
