"""The job that saves a tariff fitted on all rows."""

import numpy as np

from perilnet.data.bundle import gather, write_bundle
from perilnet.jobs.job import Job
from perilnet.pricing.history_estimates import with_history
from perilnet.pricing.rates import rate_tables
from perilnet.pricing.spread import with_spread
from perilnet.pricing.tariff import Tariff
from perilnet.storage import saved_tariff
from perilnet.study.layout import ALL_ROWS


def save_tariff(job: Job, name: str) -> None:
    study = job.study
    portfolio = job.portfolio_for(study.models_of(name))
    models = {model: job.models(model, ALL_ROWS)[1] for model in study.models_of(name)}
    everyone, trend = np.ones(len(portfolio), bool), job.trend(ALL_ROWS, 1)
    tariff, premiums = Tariff.build(study, name, models, portfolio, everyone, trend)
    renewing = with_history(study, tariff, premiums, portfolio, everyone)[0]
    levelled = job.on_level(portfolio, ALL_ROWS, 1)
    if trend:
        premiums = tariff.predict(levelled.features, levelled.exposure)
    lineage = {k: v for model in models for k, v in study.lineage(model).items()}
    about = {
        "study": study.study,
        "data_fingerprint": job.plan.data_fingerprint,
        "simulated": study.data.is_simulated,
        "rows": len(portfolio),
        "tariff": study.all_tariffs[name].model_dump(exclude_none=True),
        "models": {model: own.model_dump(exclude_unset=True) for model, own in lineage.items()},
    }
    tables = rate_tables(tariff, premiums, levelled, study, shown=portfolio)
    saved_tariff.save_tariff(with_spread(renewing, levelled), job.layout.tariff(name), about)
    write_bundle(job.layout.rates(name), gather([({"tariff": name}, tables)]))
