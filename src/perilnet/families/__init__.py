"""Distributions on the link scale, one per file. Each works with every predictor."""

from perilnet.families.binomial import Binomial, Logistic
from perilnet.families.clustered_costs import GammaGee, GammaMixed, LognormalMixed
from perilnet.families.family import Family
from perilnet.families.gamma import Gamma
from perilnet.families.hurdle import Hurdle
from perilnet.families.inverse_gaussian import InverseGaussian
from perilnet.families.negative_binomial import NegativeBinomial
from perilnet.families.negative_multinomial import NegativeMultinomial
from perilnet.families.normal import Normal
from perilnet.families.poisson import Poisson
from perilnet.families.quantile import Quantile
from perilnet.families.tweedie import Tweedie
from perilnet.families.zero_inflated import ZeroInflated
from perilnet.study.models import FamilyModel


def make_family(model: FamilyModel, perils: int = 1) -> Family:
    """The family that a model's settings name, over `perils` joint perils."""
    constant_zero = model.zero == "constant"
    dependent = model.count_dependent
    families: dict[str, Family] = {
        "poisson": Poisson(),
        "negative_binomial": NegativeBinomial(),
        "negative_multinomial": NegativeMultinomial(perils) if perils > 1 else NegativeBinomial(),
        "binomial": Binomial(model.trials or 1),
        "zero_inflated_poisson": ZeroInflated(Poisson(), constant_zero),
        "zero_inflated_negative_binomial": ZeroInflated(NegativeBinomial(), constant_zero),
        "hurdle_poisson": Hurdle(Poisson(), constant_zero),
        "hurdle_negative_binomial": Hurdle(NegativeBinomial(), constant_zero),
        "gamma": Gamma(dependent, model.max_gamma),
        "inverse_gaussian": InverseGaussian(dependent, model.max_gamma),
        "normal": Normal(dependent, model.max_gamma),
        "gamma_mixed": GammaMixed(dependent),
        "gamma_gee": GammaGee(dependent),
        "lognormal_mixed": LognormalMixed(dependent),
        "tweedie": Tweedie(model.power),
        "logistic": Logistic(),
        "quantile": Quantile(model.fitted_levels),
    }
    return families[model.family]
