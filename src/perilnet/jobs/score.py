"""The job that scores one model or tariff."""

from perilnet.evaluation.business import without_past
from perilnet.evaluation.paired import PairedPremiums, StepScores
from perilnet.evaluation.risk_scores import RiskScores
from perilnet.evaluation.scorecard import Scorecard
from perilnet.evaluation.scored_rows import ALL
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.pricing.build import build_tariff
from perilnet.tables.bundle import parquet_bytes, stack_tables, write_bundle
from perilnet.tracking.news import Scored, tell


def score(job: Job, name: str) -> None:
    cards = {split: _score_split(job, name, split) for split in job.study.splits}
    for split, card in cards.items():
        write_file(job.layout.predictions(split, name), parquet_bytes(card.predictions()))
    tables = stack_tables(
        ({"split": split, "model": name}, card.tables()) for split, card in cards.items()
    )
    write_bundle(job.layout.scores(name), tables)
    tell(job.layout, Scored(name))


def _score_split(job: Job, name: str, split: str) -> Scorecard:
    study = job.study
    card = Scorecard(job.portfolio, job.folds(split), study.seed, study.splits[split])
    if name in study.all_models:
        for fold, models in job.fold_models(name, split):
            card.add_model(fold, models[name], job.trend(split, fold))
    elif name in study.saved_tariffs:
        _score_saved_tariff(card, job, name, split)
    elif name in study.all_tariffs:
        _score_tariff(card, job, name, split)
    else:
        _score_current_premium(card, job, split)
    return card


def _score_tariff(card: Scorecard, job: Job, name: str, split: str) -> None:
    """Score what is charged, and what each step and any limits of its table gain or cost."""
    study, portfolio = job.study, job.with_past_claims(job.portfolio, name)
    leader = study.all_tariffs[name].follows
    steps = StepScores(portfolio)
    limits = PairedPremiums(portfolio)
    risk_scores = RiskScores(portfolio)
    for fold, models in job.fold_models(name, split):
        train = job.training_rows(split, fold)
        test = job.folds(split) == fold
        trend = job.trend(split, fold)
        scorer = job.scorer(name, split, fold)
        own = build_tariff(
            study, name, models, portfolio, train, trend, upto="price", scorer=scorer
        )
        card.add_premiums(fold, own.priced.charged, without_past(own.priced))
        steps.add(test, own.priced)
        risk_scores.add(fold, test, own.tariff, own.priced)
        if leader:
            followed = build_tariff(study, leader, models, portfolio, train, trend, upto="manual")
            limits.add(test, followed.priced.manual, own.priced.manual)
    tables = steps.tables() | risk_scores.tables()
    if leader:
        tables |= limits.of_limits()
    for kind, table in tables.items():
        card.add_table(kind, table)


def _score_saved_tariff(card: Scorecard, job: Job, name: str, split: str) -> None:
    """Score what it charges, which is the same in every fold."""
    priced = job.saved[name].priced()
    for fold in job.study.splits[split].fold_numbers:
        card.add_premiums(fold, priced.charged, without_past(priced))
    steps = StepScores(job.portfolio)
    steps.add(job.folds(split) > 0, priced)
    for kind, table in steps.tables().items():
        card.add_table(kind, table)


def _score_current_premium(card: Scorecard, job: Job, split: str) -> None:
    """Score it once it is rebased to the claims, since it holds expenses and profit."""
    portfolio = job.portfolio
    assert portfolio.premium is not None
    for fold in job.study.splits[split].fold_numbers:
        train = job.training_rows(split, fold)
        earned = portfolio.premium * portfolio.has_cover * portfolio.mean_paid_share(train)
        loss_ratio = portfolio.total_paid[train].sum() / earned[train].sum()
        card.add_premiums(fold, {ALL: earned * loss_ratio})
