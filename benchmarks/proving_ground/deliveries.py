"""The same book as a less tidy system would deliver it. Every price must stay as it is."""

import copy
from pathlib import Path

import polars as pl

_ONE_IN = 7  # claims, of which one is corrected, one made void and one delivered twice
_DRUGS_SHARE = 0.25  # of the premium


def write_untidy(files: dict[str, pl.DataFrame], folder: Path, study: dict) -> dict:
    """Writes the `files` with all that the keys for extracts undo, and gives their study."""
    medical = pl.concat(table for name, table in files.items() if name.startswith("medical"))
    for number, delivery in enumerate(_deliveries(_in_versions(medical)), start=9):
        delivery.write_parquet(folder / f"medical_{number}.parquet")
    _by_benefit(files["eligibility"]).write_parquet(folder / "eligibility.parquet")
    _side_by_side(files["pharmacy"]).write_csv(folder / "pharmacy.csv")
    files["patients"].write_parquet(folder / "patients.parquet")

    study = copy.deepcopy(study)
    medical_keys, pharmacy_keys = study["data"]["claims"]
    medical_keys |= {"version": "version", "void": {"status": "void"}, "overlap": True}
    del pharmacy_keys["path"]
    pharmacy_keys["query"] = "select *, paid_1 + paid_2 as paid from 'pharmacy.csv'"
    benefits = dict.fromkeys(medical["claim_type"].unique().sort(), "medical")
    benefits["pharmacy"] = "drugs"
    perils = {peril: {"covered": {"benefit": [own]}} for peril, own in benefits.items()}
    study["data"] |= {"benefit": "benefit", "perils": perils}
    return study


def _is_chosen(turn: int) -> pl.Expr:
    return pl.col("claim_id").rank("dense") % _ONE_IN == turn


def _in_versions(lines: pl.DataFrame) -> pl.DataFrame:
    """Adds a dearer first version of some claims, and claims that were made void."""
    lines = lines.with_columns(version=2, status=pl.lit("paid"))
    wrong = lines.filter(_is_chosen(0)).with_columns(
        version=1, paid_amount=3 * pl.col("paid_amount")
    )
    needless = lines.filter(_is_chosen(1)).with_columns(claim_id="V" + pl.col("claim_id"))
    voids = needless.with_columns(version=3, status=pl.lit("void"))
    return pl.concat([wrong, needless, lines, voids])


def _deliveries(lines: pl.DataFrame) -> list[pl.DataFrame]:
    return [lines.filter(_is_chosen(2)), lines]


def _by_benefit(spans: pl.DataFrame) -> pl.DataFrame:
    shares = {"medical": 1 - _DRUGS_SHARE, "drugs": _DRUGS_SHARE}
    return pl.concat(
        spans.with_columns(pl.col("^monthly_premium$") * share, benefit=pl.lit(benefit))
        for benefit, share in shares.items()
    )


def _side_by_side(lines: pl.DataFrame) -> pl.DataFrame:
    half = pl.col("paid") / 2
    return lines.with_columns(paid_1=half, paid_2=half).drop("paid")
