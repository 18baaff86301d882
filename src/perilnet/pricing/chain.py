"""A manual rate with its links: it reads members, and takes them down the chain."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census, MemberReader, Paths
from perilnet.data.census.notes import feature_of_rule
from perilnet.data.census.reader import CensusReader
from perilnet.data.encoding import Categorical, Numeric
from perilnet.errors import PerilnetError
from perilnet.pricing.baseline import Baseline
from perilnet.pricing.history.experience import Experience
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.enrolment import Enrolment
from perilnet.pricing.plans.loading import plan_for
from perilnet.pricing.plans.risk_pool import RiskPool
from perilnet.pricing.price_table import price_census
from perilnet.pricing.request import FormatSource, Request, with_options
from perilnet.pricing.steps import Link, Priced
from perilnet.pricing.trend.trend import Trend
from perilnet.study.benefits import Benefits, PlanSource
from perilnet.study.data import FileFormat


@dataclass(frozen=True, repr=False)
class Chain(ManualRate):
    """What prices, quotes and renewals all start from. Users hold it as a `Tariff`.

    Attributes:
        links: The trend, the history and so on, in the order in which they apply.
        costs: The distribution of a year's cost, which plans and quotes need. A tariff that was
            fitted on rating cells has none, and neither has one of release 1.1.
        id, exposure: The names of these columns in the members table.
        missing: The study's own spellings of a missing value.
        intake: What else it takes to read new members as the study read its own.
        cost_basis: The tariff of the expected cost, if this one has a risk loading, follows another
            or limits its history. Plans and risk measures rest on that.
        pool: If all perils follow one curve, the book on which a plan's one factor is worked out.
        baseline: What its data was like, for `monitor`.
    """

    links: list[Link] = field(default_factory=list)
    costs: YearlyCosts | None = None
    id: str | None = None
    exposure: str | None = None
    missing: list[str] | None = None
    intake: Intake = field(default_factory=Intake)
    cost_basis: "Chain | None" = None
    pool: RiskPool | None = None
    baseline: Baseline | None = None

    @property
    def trend(self) -> Trend | None:
        """Its link for time, if its study had periods."""
        return next((link for link in self.links if isinstance(link, Trend)), None)

    @property
    def experience(self) -> Experience | None:
        """Its link for history, if it rates on one."""
        return next((link for link in self.links if isinstance(link, Experience)), None)

    @property
    def rates_groups(self) -> bool:
        """Whether it rates each group on its own claims."""
        return self.experience is not None and self.experience.by == "group"

    @property
    def reads_claims(self) -> bool:
        """Whether it reads the months and the codes of each member's past claims."""
        return self.experience is not None and self.experience.scorer is not None

    def reader(self, format: FormatSource | None, lookups: Paths | None) -> CensusReader:
        """Reads tables as the study did, but for what the user's `format` and `lookups` change."""
        return with_options(self._reader_of(self.rules), format, lookups)

    def read_and_price(self, request: Request, *, with_cost: bool = False) -> tuple[Census, Priced]:
        """The members as they were read, and their prices step by step, before any plan.

        `with_cost` adds the prices of any cost basis. That may need further columns, and is left
        out with a note if the members lack them.
        """
        if request.history is not None and self.experience is None:
            raise PerilnetError(
                f"Tariff '{self.name}' does not rate on history. Leave the history out, or give "
                "the tariff `history: member` or `group` in its study."
            )
        if request.experience is not None and not self.rates_groups:
            raise PerilnetError(
                f"Tariff '{self.name}' does not rate a group on its claims. Leave the experience "
                "out, or give the tariff `history: group` in its study."
            )
        basis = self.cost_basis if with_cost else None
        rules = basis.rules | self.rules if basis else self.rules
        try:
            census, past = request.read(self._reader_of(rules), self.perils)
        except PerilnetError:
            further = [name for name in rules if name not in self.rules]
            if not further:
                raise
            census, priced = self.read_and_price(request)
            note = (
                f"The expected cost also depends on {', '.join(further)}, which could not all be "
                "read. The tariff's own rates stand in for it, so they are taken to be adequate."
            )
            return replace(census, notes=[*census.notes, note]), priced
        priced = price_census(self, self.links, census, past)
        if basis:
            priced = replace(priced, basis=price_census(basis, basis.links, census, past))
        return census, priced

    def _reader_of(self, rules: Mapping[str, Numeric | Categorical]) -> CensusReader:
        features = {name: feature_of_rule(rule) for name, rule in rules.items()}
        return CensusReader(
            reader=MemberReader(features, self.id, self.exposure, self.intake),
            rules=rules,
            eligibility=self.eligibility,
            full_year=self._full_year,
            rated_by=self.experience.by if self.experience else None,
            reads_claims=self.reads_claims,
            missing=self.missing,
            format=FileFormat(),
            lookups=None,
        )

    @property
    def _full_year(self) -> float | None:
        """The exposure of a whole year. That of rating cells is unknown."""
        return self.intake.full_year if self.costs or not self.exposure else None

    def plan_from(self, source: PlanSource) -> Benefits:
        """A plan, checked against what this tariff can price."""
        self.refuse_without_costs()
        return plan_for(source, self.name, self.perils, self.intake)

    def refuse_without_costs(self) -> None:
        """Refuses a plan or a quote, if the distribution of costs was not saved."""
        if self.costs is None:
            raise PerilnetError(
                f"Tariff '{self.name}' needs a refit before it can price a plan or quote a group, "
                "since it was saved without the distribution of its members' costs. Run its study "
                "again, on a row for each member and not on rating cells."
            )

    def cost_rate(self, priced: Priced) -> ManualRate:
        """The manual rate on which the expected cost of these prices rests."""
        return self.cost_basis if self.cost_basis and priced.basis else self

    def enrolment(self, census: Census, priced: Priced) -> Enrolment:
        """The `priced` members, ready for any plan."""
        assert self.costs
        rate = self.cost_rate(priced)
        return Enrolment(census, priced, rate, self.costs, self.intake, self.trend, self.pool)
