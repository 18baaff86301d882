"""Every kind of object that is stored, with its fields, as the files spell them.

The texts here are the saved format, and the code's own names are not. To rename a class, change
only the class. To rename a field, add it to its kind's `renamed`. To store anything else, or with
another meaning, raise FORMAT_VERSION and convert the older files in `migrations.py`.
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field

from perilnet.data.census.intake import Intake
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import Categorical, Encoder, Numeric
from perilnet.families.family import Family
from perilnet.models.combined import Blend, Copula
from perilnet.models.model import Fitted, Part
from perilnet.models.two_part import TwoPart
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.predictors.boosting import Boosting
from perilnet.predictors.custom.custom import Custom
from perilnet.predictors.network.inputs import Inputs, Ramps
from perilnet.predictors.network.network import Network
from perilnet.predictors.rarity import Rarity
from perilnet.predictors.regression.regression import Regression
from perilnet.predictors.regression.terms import Curve, Term
from perilnet.pricing.baseline import Baseline, FeatureBaseline, PerilBaseline
from perilnet.pricing.history.claims.conditions import Conditions
from perilnet.pricing.history.claims.credibility import ClaimsCredibility, Preparation, Seed
from perilnet.pricing.history.claims.groups import GroupResidual
from perilnet.pricing.history.claims.inputs import Reader, Scale
from perilnet.pricing.history.claims.network import ClaimsNetwork
from perilnet.pricing.history.claims.profiles import Profiles
from perilnet.pricing.history.claims.trees import ClaimsTrees
from perilnet.pricing.history.claims.usual_codes import UsualCodes
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from perilnet.pricing.history.expected_claims import ExpectedClaims
from perilnet.pricing.history.experience import Experience
from perilnet.pricing.history.group import GroupCredibility
from perilnet.pricing.history.member import MemberCredibility
from perilnet.pricing.history.pooling import ExcessCurve
from perilnet.pricing.manual.aggregate_loss import VarianceScales
from perilnet.pricing.manual.rate import Loading, ManualRate
from perilnet.pricing.plans.cost_distribution import CostBand, YearlyCosts
from perilnet.pricing.plans.relatives import Relatives
from perilnet.pricing.plans.risk_pool import RiskPool
from perilnet.pricing.plans.shared_risk import SharedRisk
from perilnet.pricing.plans.tail import Tail
from perilnet.pricing.tariff import Tariff
from perilnet.pricing.trend.trend import Slopes, Trend

FORMAT_VERSION = 4


@dataclass(frozen=True)
class Kind:
    """`fields` lists the stored names. `renamed` gives the attribute, where that differs."""

    cls: type
    fields: str
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, str]:
        return {name: self.renamed.get(name, name) for name in self.fields.split()}


_MANUAL_RATE = "name models factors dispersions loading usual_exposure spread"
_PREDICTOR = "constants notes curves"

KINDS = {
    "ManualRate": Kind(ManualRate, _MANUAL_RATE, {"spread": "variance_scales"}),
    "Tariff": Kind(
        Tariff,
        f"{_MANUAL_RATE} links costs rate_table id exposure missing intake cost_basis pool "
        "baseline",
        {"spread": "variance_scales"},
    ),
    "Intake": Kind(
        Intake,
        "births cover period year_starts lookups date last_period has_exposure group "
        "countless outcomes timezone units_per_year full_year family amounts allowed_columns "
        "benefit",
    ),
    "Baseline": Kind(Baseline, "last_day years mean_rate perils features"),
    "FeatureBaseline": Kind(FeatureBaseline, "levels edges shares ratios"),
    "PerilBaseline": Kind(
        PerilBaseline,
        "large_from large_share weighted_size claims_per_cost development count_development",
    ),
    "Loading": Kind(Loading, "model weight floor"),
    "Spread": Kind(VarianceScales, "claims counts total frailty"),
    # Links
    "Trend": Kind(
        Trend, "level centre slopes unknown year_starts has_months covariance shock years_fitted"
    ),
    "Slopes": Kind(
        Slopes,
        "count cost error weight count_factor count_season cost_season count_years cost_years "
        "prior_share",
    ),
    "Experience": Kind(
        Experience,
        "by yardstick credibility limit shifts paid_shares known_shares middles longest_past "
        "longer_shifts groups large_year",
        {"yardstick": "expected_claims"},
    ),
    "Yardstick": Kind(ExpectedClaims, "trend counts costs factors"),
    "MemberCredibility": Kind(
        MemberCredibility,
        "count_prior cost_prior decay usual_exposure mean_cost most_claims most_cost bounds "
        "weights newcomer_factor",
        {"most_claims": "count_cap", "most_cost": "cost_cap"},
    ),
    "GroupCredibility": Kind(
        GroupCredibility,
        "pooling_point pooled within between excess_curve longest_cover full_exposure",
        {"pooled": "pooling_charge"},
    ),
    "ExcessCurve": Kind(ExcessCurve, "usual_rate full_cover rate_power cover_power"),
    "ClaimsCredibility": Kind(
        ClaimsCredibility, "reader year_starts preparation seeds usual_codes"
    ),
    "ClaimsReader": Kind(Reader, "member vocabulary parts"),
    "Vocabulary": Kind(Vocabulary, "names"),
    "ClaimsScale": Kind(Scale, "low high mean spread"),
    "ClaimsPreparation": Kind(Preparation, "profiles scale conditions"),
    "CodeProfiles": Kind(Profiles, "severity persistence"),
    "UsualCodes": Kind(UsualCodes, "known_share yearly conditions"),
    "Conditions": Kind(Conditions, "places effects intercepts"),
    "ClaimsSeed": Kind(Seed, "learners offsets deviances highest"),
    "ClaimsNetwork": Kind(ClaimsNetwork, "embeddings hidden output curve"),
    "ClaimsTrees": Kind(ClaimsTrees, "text"),
    "GroupResidual": Kind(GroupResidual, "credibility level"),
    # Plans
    "YearlyCosts": Kind(
        YearlyCosts,
        "shapes claim_shapes tail_start shared tail follows_counts",
        {"shapes": "bands", "tail_start": "rare_cost"},
    ),
    "SharedRisk": Kind(
        SharedRisk,
        "level between yearly after_history largest_group half_credible family relatives",
    ),
    "RiskPool": Kind(RiskPool, "costs family mean_premiums charged_shares"),
    "Relatives": Kind(Relatives, "correlation shifts"),
    "Tail": Kind(Tail, "start scale shape amounts shares low high further"),
    "Shape": Kind(CostBand, "has_past length risk chances costs counts"),
    # Models
    "Fitted": Kind(Fitted, "encoder parts order base eligible"),
    "Part": Kind(Part, "perils family predictor shifts"),
    "TwoPart": Kind(TwoPart, "any_cost positive level backtest monotone"),
    "Blend": Kind(Blend, "parts weights"),
    "Copula": Kind(Copula, "base loadings converged"),
    # Features
    "Encoder": Kind(Encoder, "numeric categorical"),
    "Numeric": Kind(Numeric, "name transform low high median flags_missing missing base"),
    "Categorical": Kind(Categorical, "name levels pooled"),
    "Eligibility": Kind(Eligibility, "conditions encoder"),
    # Predictors
    "Regression": Kind(
        Regression, f"{_PREDICTOR} terms coefficients covariance log_likelihood observations"
    ),
    "Term": Kind(Term, "curves factors"),
    "Curve": Kind(Curve, "feature knots"),
    "Additive": Kind(Additive, f"{_PREDICTOR} intercepts tables"),
    "Table": Kind(Table, "axes values freedom precisions"),
    "Axis": Kind(Axis, "feature kind points has_missing"),
    "Network": Kind(
        Network, f"{_PREDICTOR} inputs activation weights biases base_terms base_changes"
    ),
    "Inputs": Kind(Inputs, "ramps levels"),
    "Ramps": Kind(Ramps, "edges centres rise"),
    "Boosting": Kind(Boosting, f"{_PREDICTOR} intercepts trees rarities"),
    "Rarity": Kind(Rarity, "values rows"),
}

_CUSTOM = Kind(Custom, f"{_PREDICTOR} module arguments inputs intercepts torch_seeds states")
KINDS_OF_FITS = ChainMap({"Custom": _CUSTOM}, KINDS)
"""What a job's fits may hold. A saved tariff keeps to `KINDS`, and so never runs foreign code."""

_OF_COUNTS = "perils zero zero_link trials exposure_offset full_exposure"
_OF_COSTS = "count_dependent max_gamma power loss_unit levels"

FAMILY = Kind(Family, f"{_OF_COUNTS} {_OF_COSTS}")
"""A family is stored under its name in a study, with those of these fields that it has."""
