"""The chapters of a study's report, in their order."""

from collections.abc import Mapping

from perilnet.report.blocks import Block
from perilnet.report.chapters import (
    answer,
    appendix,
    calibration,
    comparison,
    explanations,
    lift,
    next_year,
    plans,
    portfolio,
    risk_scores,
)
from perilnet.report.results import Results
from perilnet.report.templates import page

_CHAPTERS = {
    "Answer": answer.answer,
    "Comparison": comparison.comparison,
    "Next year": next_year.next_year,
    "Risk scores": risk_scores.risk_scores,
    "Plans and groups": plans.plans,
    "Lift": lift.lift,
    "Calibration": calibration.calibration,
    "Explanations": explanations.explanations,
    "Rates and regressions": appendix.rate_tables,
    "Data": portfolio.portfolio,
    "Reproduce": appendix.reproduction,
}


def compose(results: Results) -> dict[str, list[Block]]:
    """The texts, tables and figures of each chapter that has any, by its title."""
    chapters = {title: list(chapter(results)) for title, chapter in _CHAPTERS.items()}
    return {title: blocks for title, blocks in chapters.items() if blocks}


def render(results: Results, chapters: Mapping[str, list[Block]]) -> str:
    """The report's HTML."""
    name, is_simulated = results.study.study, results.study.data.is_simulated
    return page(f"{name}: tariff comparison", name, chapters, is_simulated=is_simulated)
