"""Made-up extracts in published layouts, each with the totals that it was made from.

The names and the meaning of the columns are those of CMS's DE-SynPUF and CCLF files and of
Synthea's CSV export. Each function writes its files into `folder`.
"""

import uuid
from typing import NamedTuple

import numpy as np
import polars as pl

PEOPLE = 400


class Totals(NamedTuple):
    """The member-years, and what was paid in all."""

    exposure: float
    paid: float


def _write(folder, name, columns):
    pl.DataFrame(columns).write_csv(folder / f"{name}.csv")


def _days_between(rng, first, last):
    return first + (rng.random(len(first)) * ((last - first).astype(int) + 1)).astype(int)


def _day(text):
    return np.datetime64(text, "D")


def _years(first, last, years):
    """The days from `first` to `last`, with those of each year as a share of that year."""
    total = 0
    for year in years:
        start, end = _day(f"{year}-01-01"), _day(f"{year}-12-31")
        days = (np.minimum(last, end) - np.maximum(first, start)).astype(int) + 1
        total += days.clip(0).sum() / ((end - start).astype(int) + 1)
    return total


def _claims(rng, first, last, each):
    """The person and the day of each claim. A fifth of the people have none."""
    share = (last - first).astype(int).clip(0) / 365
    counts = rng.poisson(
        each * share * rng.gamma(2, 0.5, len(first)) * (np.arange(len(first)) % 5 > 0)
    )
    who = np.repeat(np.arange(len(first)), counts)
    return who, _days_between(rng, first[who], last[who])


def _digits(days):
    return pl.Series(days).dt.strftime("%Y%m%d")


def _tens(rng, mean, size):
    return 10.0 * np.ceil(rng.lognormal(np.log(mean / 10), 0.8, size))


def _cents(rng, mean, size):
    return rng.lognormal(np.log(mean), 0.8, size).round(2)


def synpuf(folder, rng):
    """A file of beneficiaries for each year, and doctors' claims with their lines side by side."""
    ids = np.array([f"{number:016X}" for number in rng.integers(2**62, size=PEOPLE)])
    born = (np.datetime64("1925-01") + rng.integers(0, 300, PEOPLE)).astype("M8[D]")
    last_month = np.minimum(
        np.datetime64("2008-03") + rng.integers(0, 400, PEOPLE), np.datetime64("2010-12")
    )
    first, last = np.full(PEOPLE, _day("2008-01-01")), (last_month + 1).astype("M8[D]") - 1
    paid = {}

    def lines(name, each):
        who, day = _claims(rng, first, last, each)
        paid[name] = who, day
        claim = 196_000_000_000_000 + 10**9 * len(paid) + rng.permutation(len(who))
        return len(who), day, {"DESYNPUF_ID": ids[who], "CLM_ID": claim}

    def codes(size):
        return rng.choice(["4019", "25000", "V5869", "0389", "2724", "4280"], size)

    amounts = {}
    for name, each, mean in [("Inpatient", 0.4, 7000), ("Outpatient", 2, 150)]:
        size, day, columns = lines(name, each)
        amounts[name] = _tens(rng, mean, size)
        stay = rng.integers(0, 9, size) * (name == "Inpatient")
        columns |= {"SEGMENT": 1, "CLM_FROM_DT": _digits(day), "CLM_THRU_DT": _digits(day + stay)}
        columns |= {"PRVDR_NUM": rng.choice(["2600GD", "3900MB", "0100AH"], size)}
        columns |= {"CLM_PMT_AMT": amounts[name]}
        columns |= {"NCH_PRMRY_PYR_CLM_PD_AMT": _tens(rng, mean, size) * (rng.random(size) < 0.03)}
        columns |= {"AT_PHYSN_NPI": rng.integers(10**9, 10**10, size)}
        if name == "Inpatient":
            columns |= {"CLM_ADMSN_DT": _digits(day), "CLM_UTLZTN_DAY_CNT": stay}
            columns |= {
                "CLM_PASS_THRU_PER_DIEM_AMT": _tens(rng, 30, size) * (rng.random(size) < 0.3)
            }
            columns |= {"NCH_BENE_IP_DDCTBL_AMT": rng.choice([1024.0, 1068, 1100], size)}
            columns |= {"NCH_BENE_DSCHRG_DT": _digits(day + stay)}
        else:
            columns |= {"NCH_BENE_PTB_COINSRNC_AMT": (amounts[name] / 40).round() * 10}
        columns |= {"ICD9_DGNS_CD_1": codes(size), "ICD9_DGNS_CD_2": codes(size)}
        _write(folder, f"DE1_0_2008_to_2010_{name}_Claims_Sample_1", columns)

    size, day, columns = lines("Carrier", 8)
    by_line = _tens(rng, 40, (size, 13)) * (np.arange(13) < rng.geometric(0.45, (size, 1)))
    amounts["Carrier"] = by_line.sum(axis=1)
    columns |= {"CLM_FROM_DT": _digits(day), "CLM_THRU_DT": _digits(day)}
    columns |= {"ICD9_DGNS_CD_1": codes(size)}
    shares = {"LINE_NCH_PMT_AMT": 1, "LINE_BENE_PTB_DDCTBL_AMT": 0, "LINE_COINSRNC_AMT": 0.25}
    for stem, share in (shares | {"LINE_ALOWD_CHRG_AMT": 1.25}).items():
        columns |= {f"{stem}_{line + 1}": share * by_line[:, line] for line in range(13)}
    carrier = pl.DataFrame(columns)
    for part, rows in zip("AB", [carrier[: size // 2], carrier[size // 2 :]], strict=True):
        _write(folder, f"DE1_0_2008_to_2010_Carrier_Claims_Sample_1{part}", rows)

    size, day, columns = lines("Drugs", 6)
    amounts["Drugs"] = _tens(rng, 40, size)
    columns["PDE_ID"] = columns.pop("CLM_ID")
    columns |= {
        "SRVC_DT": _digits(day),
        "PROD_SRVC_ID": [f"{x:011}" for x in rng.integers(10**10, size=size)],
    }
    columns |= {"QTY_DSPNSD_NUM": rng.choice([30.0, 60, 90], size), "DAYS_SUPLY_NUM": 30}
    columns |= {"PTNT_PAY_AMT": (amounts["Drugs"] / 50).round() * 10}
    columns |= {"TOT_RX_CST_AMT": amounts["Drugs"]}
    _write(folder, "DE1_0_2008_to_2010_Prescription_Drug_Events_Sample_1", columns)

    sex, state, months_in_all = rng.integers(1, 3, PEOPLE), rng.integers(1, 6, PEOPLE), 0
    for year in (2008, 2009, 2010):
        months = (last_month - np.datetime64(f"{year}-01") + 1).astype(int).clip(0, 12)
        died = _digits(last_month.astype("M8[D]")).set(pl.Series(months == 12), None)
        columns = {"DESYNPUF_ID": ids, "BENE_BIRTH_DT": _digits(born), "BENE_DEATH_DT": died}
        columns |= {"BENE_SEX_IDENT_CD": sex, "BENE_RACE_CD": 1 + state % 3, "SP_STATE_CODE": state}
        columns |= {"BENE_HI_CVRAGE_TOT_MONS": months, "BENE_SMI_CVRAGE_TOT_MONS": months}
        columns |= {"BENE_HMO_CVRAGE_TOT_MONS": months * (rng.random(PEOPLE) < 0.2)}
        columns |= {"PLAN_CVRG_MOS_NUM": [f"{x:02}" for x in months]}
        for name, short in [("Inpatient", "IP"), ("Outpatient", "OP"), ("Carrier", "CAR")]:
            who, day = paid[name]
            total = np.bincount(
                who, amounts[name] * (day.astype("M8[Y]") == np.datetime64(str(year))), PEOPLE
            )
            columns |= {f"MEDREIMB_{short}": total, f"BENRES_{short}": (total / 50).round() * 10}
        rows = pl.DataFrame(columns).filter(months > 0)
        _write(folder, f"DE1_0_{year}_Beneficiary_Summary_File_Sample_1", rows)
        months_in_all += months.sum()
    return Totals(months_in_all / 12, sum(own.sum() for own in amounts.values()))


def cclf(folder, rng):
    """A corrected claim stands three times, under three ids: as paid, cancelled and adjusted."""
    ids = np.array([f"{1 + number % 9}EG4TE{number:03}K3" for number in range(PEOPLE)])
    born = _day("1935-01-01") + rng.integers(0, 8700, PEOPLE)
    entitled = (born.astype("M8[M]") + 65 * 12).astype("M8[D]")
    died = np.maximum(entitled, _day("2023-01-01")) + rng.integers(60, 9000, PEOPLE)
    first, last = np.maximum(entitled, _day("2023-01-01")), np.minimum(died, _day("2024-12-31"))
    is_in_hospice = (died < _day("2024-12-31")) & (rng.random(PEOPLE) < 0.5)

    def only(days, where):
        return pl.Series(days).set(pl.Series(~where), None)

    columns = {
        "BENE_MBI_ID": ids,
        "BENE_HIC_NUM": None,
        "BENE_FIPS_STATE_CD": rng.integers(10, 14, PEOPLE),
    }
    columns |= {"BENE_DOB": born, "BENE_SEX_CD": rng.integers(1, 3, PEOPLE)}
    columns |= {"BENE_AGE": (_day("2025-01-01") - born).astype(int) // 365}
    columns |= {"BENE_DUAL_STUS_CD": rng.choice(["NA", "02", "04"], PEOPLE)}
    columns |= {"BENE_DEATH_DT": only(died, died < _day("2025-01-01"))}
    columns |= {
        "BENE_RNG_BGN_DT": only(died - 50, is_in_hospice),
        "BENE_RNG_END_DT": only(died, is_in_hospice),
    }
    columns |= {"BENE_LAST_NAME": [f"Name{number}" for number in range(PEOPLE)]}
    columns |= {"BENE_PART_A_ENRLMT_BGN_DT": entitled, "BENE_PART_B_ENRLMT_BGN_DT": entitled}
    _write(folder, "P.A1234.ACO.ZC8Y24.D250115", columns)

    def with_corrections(each, mean, first_id):
        who, day = _claims(rng, first, last, each)
        day[:2] = _day("2023-01-01"), _day("2024-12-31")
        who[:2] = np.flatnonzero((first == day[0]) & (last == day[1]))[1]
        paid = _cents(rng, mean, len(who))
        rows = pl.DataFrame({"who": ids[who], "day": day, "paid": paid, "code": 0, "lag": 20})
        wrong = rows.filter(rng.random(len(who)) < 0.08)
        mended = wrong.with_columns(paid=(0.9 * pl.col("paid")).round(2), code=2, lag=61)
        total = paid.sum() - wrong["paid"].sum() + mended["paid"].sum()
        rows = pl.concat([rows, wrong.with_columns(code=1, lag=60), mended])
        return total, rows.select(
            CUR_CLM_UNIQ_ID=pl.int_range(pl.len()) + first_id,
            BENE_MBI_ID="who",
            CLM_FROM_DT="day",
            CLM_THRU_DT="day",
            paid="paid",
            CLM_ADJSMT_TYPE_CD="code",
            CLM_EFCTV_DT=pl.col("day") + pl.duration(days="lag"),
            CLM_IDR_LD_DT=pl.col("day") + pl.duration(days=pl.col("lag") + 3),
        )

    part_a, headers = with_corrections(1.5, 2000, 10**12)
    kinds = pl.when(pl.col("paid") > 3000).then(60).otherwise(40)
    charges = (3.1 * pl.col("paid")).round(2)
    headers = headers.with_columns(CLM_TYPE_CD=kinds, CLM_MDCR_INSTNL_TOT_CHRG_AMT=charges)
    _write(folder, "P.A1234.ACO.ZC1Y24.D250115", headers.rename({"paid": "CLM_PMT_AMT"}))
    centres = [
        headers.select(
            "CUR_CLM_UNIQ_ID",
            "BENE_MBI_ID",
            "CLM_TYPE_CD",
            "CLM_FROM_DT",
            "CLM_THRU_DT",
            CLM_LINE_NUM=line,
            CLM_LINE_CVRD_PD_AMT=(pl.col("paid") * share * (pl.col("CLM_TYPE_CD") == 40)).round(2),
        )
        for line, share in [(1, 0.7), (2, 0.3)]
    ]
    _write(folder, "P.A1234.ACO.ZC2Y24.D250115", pl.concat(centres).sort("CUR_CLM_UNIQ_ID"))

    part_b, visits = with_corrections(7, 60, 2 * 10**12)
    visits = visits.with_columns(CLM_TYPE_CD=71, CLM_LINE_FROM_DT="CLM_FROM_DT")
    second = (pl.col("paid") / 3).round(2)
    lines = [
        visits.with_columns(paid=paid, CLM_LINE_NUM=line, CLM_LINE_ALOWD_CHRG_AMT=1.25 * paid)
        for line, paid in [(1, (pl.col("paid") - second).round(2)), (2, second)]
    ]
    lines = pl.concat(lines).sort("CUR_CLM_UNIQ_ID").rename({"paid": "CLM_LINE_CVRD_PD_AMT"})
    _write(folder, "P.A1234.ACO.ZC5Y24.D250115", lines)

    _, drugs = with_corrections(5, 8, 3 * 10**12)
    drugs = drugs.drop("CLM_THRU_DT").rename(
        {"paid": "CLM_LINE_BENE_PMT_AMT", "CLM_FROM_DT": "CLM_LINE_FROM_DT"}
    )
    _write(folder, "P.A1234.ACO.ZC7Y24.D250115", drugs)
    return Totals(_years(first, last, [2023, 2024]), part_a + part_b)


def synthea(folder, rng):
    """An encounter's cost holds that of its procedures and vaccines, and not that of its drugs."""

    def new_ids(size):
        return np.array([str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(size)])

    def at(days, hour):
        return pl.Series(days).dt.strftime(f"%Y-%m-%dT{hour}:17:43Z")

    ids, payers = new_ids(PEOPLE), new_ids(4)
    born = _day("1945-01-01") + rng.integers(0, 25_000, PEOPLE)
    first = _day("2021-01-01") + rng.integers(0, 365, PEOPLE) * (rng.random(PEOPLE) < 0.2)
    last = np.full(PEOPLE, _day("2023-12-31"))
    payer = rng.choice(payers, PEOPLE)

    who, day = _claims(rng, first, last, 4)
    day[:2] = _day("2021-01-01"), _day("2023-12-31")
    who[:2] = np.flatnonzero(first == day[0])[1]
    size, visit = len(who), new_ids(len(who))
    kind = rng.choice(
        ["ambulatory", "wellness", "emergency", "inpatient"], size, p=[0.6, 0.2, 0.15, 0.05]
    )
    base = rng.choice([85.55, 136.8, 142.58, 146.18], size)
    procedure = _cents(rng, 500, size) * (rng.random(size) < 0.5)
    vaccine = 136.0 * (kind == "wellness")
    total = (base + procedure + vaccine).round(2)
    covered = (0.8 * total * (rng.random(size) < 0.9)).round(2)
    of_visit = {
        "PATIENT": ids[who],
        "ENCOUNTER": visit,
        "CODE": rng.choice([185349003, 162673000, 50849002], size),
    }
    times = {"START": at(day, "09"), "STOP": at(day, "10")}
    columns = {
        "Id": visit,
        **times,
        "PATIENT": ids[who],
        "ORGANIZATION": rng.choice(new_ids(9), size),
    }
    columns |= {"PAYER": payer[who], "ENCOUNTERCLASS": kind, "CODE": of_visit["CODE"]}
    columns |= {"BASE_ENCOUNTER_COST": base, "TOTAL_CLAIM_COST": total, "PAYER_COVERAGE": covered}
    _write(folder, "encounters", columns)
    _write(
        folder,
        "procedures",
        pl.DataFrame(times | of_visit | {"BASE_COST": procedure}).filter(procedure > 0),
    )
    _write(
        folder,
        "immunizations",
        pl.DataFrame({"DATE": times["START"]} | of_visit | {"BASE_COST": vaccine}).filter(
            vaccine > 0
        ),
    )
    _write(folder, "conditions", pl.DataFrame({"START": day, "STOP": day + 40} | of_visit)[::3])

    price, dispenses = _cents(rng, 60, size), rng.integers(1, 4, size)
    drugs = {"START": times["START"], "STOP": at(day + 30 * dispenses, "09"), **of_visit}
    drugs |= {
        "PAYER": payer[who],
        "BASE_COST": price,
        "PAYER_COVERAGE": (0.8 * price * dispenses).round(2),
    }
    drugs = pl.DataFrame(
        drugs | {"DISPENSES": dispenses, "TOTALCOST": (price * dispenses).round(2)}
    )[::2]
    _write(folder, "medications", drugs)

    spans = []
    for year in (2021, 2022, 2023):
        start = np.maximum(first, _day(f"{year}-01-01"))
        span = {"PATIENT": ids, "MEMBERID": new_ids(PEOPLE), "START_DATE": at(start, "00")}
        span |= {"END_DATE": f"{year}-12-31T23:59:59Z", "PAYER": payer, "PLAN_OWNERSHIP": "Self"}
        spans.append(pl.DataFrame(span))
    _write(folder, "payer_transitions", pl.concat(spans).sort("PATIENT"))
    spent = np.bincount(who, covered, PEOPLE).round(2)
    columns = {
        "Id": ids,
        "BIRTHDATE": born,
        "DEATHDATE": None,
        "LAST": [f"Name{x}" for x in range(PEOPLE)],
    }
    columns |= {
        "RACE": rng.choice(["white", "black", "asian"], PEOPLE),
        "GENDER": rng.choice(["F", "M"], PEOPLE),
    }
    columns |= {"HEALTHCARE_EXPENSES": (spent / 4).round(2), "HEALTHCARE_COVERAGE": spent}
    _write(folder, "patients", columns | {"INCOME": rng.integers(20_000, 150_000, PEOPLE)})
    columns = {"Id": payers, "NAME": ["Medicare", "Medicaid", "Aetna", "Humana"]}
    _write(
        folder,
        "payers",
        columns | {"AMOUNT_COVERED": _cents(rng, 10**6, 4), "MEMBER_MONTHS": [900, 800, 700, 600]},
    )
    return Totals(
        _years(first, last, [2021, 2022, 2023]), covered.sum() + drugs["PAYER_COVERAGE"].sum()
    )
