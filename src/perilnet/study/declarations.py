"""The families that a study can name, what each predicts, and which settings each takes."""

from typing import Literal

Kind = Literal["frequency", "severity", "cost", "probability", "quantile"]

ZERO_MODIFIED = (
    "zero_inflated_poisson",
    "zero_inflated_negative_binomial",
    "hurdle_poisson",
    "hurdle_negative_binomial",
)
PLAIN_COUNTS = ("poisson", "negative_binomial", "negative_multinomial")
PLAIN_AMOUNTS = ("gamma", "inverse_gaussian", "normal")
CLUSTERED = ("gamma_mixed", "gamma_gee", "lognormal_mixed")
DISPERSED = (*PLAIN_AMOUNTS, *(f for f in PLAIN_COUNTS + ZERO_MODIFIED if "negative" in f))
KINDS: dict[str, Kind] = {
    **dict.fromkeys((*PLAIN_COUNTS, *ZERO_MODIFIED, "binomial"), "frequency"),
    **dict.fromkeys((*PLAIN_AMOUNTS, *CLUSTERED), "severity"),
    "tweedie": "cost",
    "logistic": "probability",
    "quantile": "quantile",
}
FAMILIES_THAT_TAKE = {
    "groups": ("negative_multinomial",),
    "zero": ZERO_MODIFIED,
    "trials": ("binomial",),
    "dispersion": DISPERSED,
    "count_dependent": PLAIN_AMOUNTS + CLUSTERED,
    "max_gamma": PLAIN_AMOUNTS,
    "power": ("tweedie",),
    "levels": ("quantile",),
    "level": ("quantile",),
    "backtest": ("quantile",),
}
