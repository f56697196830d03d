"""Every key of scenario.toml, declared once."""

import codecs
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from market.records import (
    CommitmentRule,
    Method,
    MitigationRule,
    Pricing,
    RedispatchRule,
    RelaxationRule,
)
from scenarios.schema import limits
from scenarios.schema.agent_settings import LEVERS, Agents, AgentSettings, Share, Strategy
from scenarios.schema.keys import AnySpelling, Count, Day, MayBeUnset, Number, Section, key
from scenarios.schema.stamps import DateOrder

Price = Annotated[Number, Field(ge=-limits.PRICE, le=limits.PRICE)]
Margin = Annotated[Number, Field(ge=0, le=limits.PRICE)]
Scale = Annotated[Number, Field(ge=0, le=1000)]
PERIOD_MINUTES = (15, 30, 60)
LONG_PERIOD_MINUTES = (120, 180, 240, 360, 480, 720)  # only where simulation.period_minutes asks


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("must be a time zone such as Europe/Berlin") from None
    return name


def _period(minutes: int) -> int:
    if minutes not in PERIOD_MINUTES + LONG_PERIOD_MINUTES:
        raise ValueError("must be 15, 30 or 60, or else 120, 180, 240, 360, 480 or 720")
    return minutes


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("must be an encoding such as utf-8 or cp1250") from None
    return codecs.lookup(name).name


def _currency(label: str) -> str:
    label = label.strip()
    if not 0 < len(label) <= 12 or not label.isprintable() or any(map(str.isdigit, label)):
        raise ValueError("must be a short label without digits, such as EUR, Rp or €")
    return label


def _mergers(value: object) -> object:
    """Also takes ["A", "B"], and [["A", "B"], ["C", "D"]]."""
    if isinstance(value, list | tuple):
        groups = value if all(isinstance(group, list | tuple) for group in value) else [value]
        return ";".join("+".join(map(str, group)) for group in groups)
    return "" if str(value).lower() == "none" else value


class Simulation(Section):
    start: Annotated[Day | None, MayBeUnset] = key(
        None, "The first day; by default the profiles' first, or 2020-01-01 without profiles"
    )
    days: Count = key(1, "How many days to run", ge=1, le=limits.DAYS)
    seed: Count = key(0, "Seeds learners, forecast errors and forced outages", ge=0, lt=2**63)
    timezone: Annotated[Annotated[str, AfterValidator(_zone)] | None, MayBeUnset] = key(
        None, "The market's time zone, such as `Europe/Berlin`; by default the stamps' own"
    )
    period_minutes: Annotated[Annotated[Count, AfterValidator(_period)] | None, MayBeUnset] = key(
        None,
        "15, 30, 60, 120, 180, 240, 360, 480 or 720; by default the profiles' step, or 60",
        "min",
    )
    lookahead_hours: Count = key(
        0,
        "Each day is cleared with so many hours beyond it, and stores carry over",
        "h",
        ge=0,
        le=168,
    )


class Market(Section):
    pricing: Annotated[Pricing, AnySpelling] = key("hybrid", "The pricing rule")
    commitment: Annotated[CommitmentRule, AnySpelling] = key(
        "integer", "`linear` lets a unit be partly on; `none` frees it from 0 to its capacity"
    )
    threshold: Number = key(1.0, "u: the loading at which a line's ends may take a discount")
    price_floor: Price = key(-500.0, "The lowest price; an offer below it is a fault", "$/MWh")
    price_cap: Price = key(3000.0, "The highest price, at which load is shed", "$/MWh")
    shedding: bool = key(True, "If false, a shortage stops the run")
    offer_cap: Annotated[Price | None, MayBeUnset] = key(
        None, "Marginal offers above it count as offers at it", "$/MWh"
    )
    relaxation: Annotated[RelaxationRule, AnySpelling] = key(
        "every_bus", "How far prices may fall in a relaxed period; `nodal` is the narrower rule"
    )
    transfer_share: Number = key(
        0.7, "Under `zonal`, the share of the lines' ratings that zones may trade", ge=0, le=1000
    )
    redispatch_at: Annotated[RedispatchRule, AnySpelling] = key(
        "offer", "How redispatch is chosen and paid"
    )
    mitigation: Annotated[MitigationRule, AnySpelling] = key(
        "none",
        "Whether offers far above cost are replaced where they raise prices",
    )
    conduct_threshold: Margin = key(
        10.0, "An offer fails on conduct if it is more than this above its true cost", "$/MWh"
    )
    impact_threshold: Margin = key(
        5.0, "Such offers are replaced where that lowers a price by more than this", "$/MWh"
    )
    real_time: bool = key(False, "Clear again against actuals.csv, and settle the differences")
    currency: Annotated[str, AfterValidator(_currency)] = key(
        "$", "The label of money in tables, messages and reports. Nothing is converted"
    )


class Solver(Section):
    method: Annotated[Method, AnySpelling] = key("decomposed", "`monolithic` is the single MILP")
    gap: Share = key(1e-3, "The relative gap that the bound on the payment must prove")
    time_limit: Number = key(60.0, "For each day and scenario", "s", gt=0, le=1e7)
    presolve: bool = key(
        False, "Whether HiGHS first tries a MILP with presolve. Proofs never use it"
    )
    commitment_gap: Annotated[Share | None, MayBeUnset] = key(
        None, "The relative gap to prove on the commitment's cost; by default `gap`"
    )
    commitment_time_limit: Number = key(600.0, "For each day's commitment", "s", gt=0, le=1e7)


class Uncertainty(Section):
    scenarios: Count = key(
        1, "Weighted scenarios a day; 1 is the forecast itself", ge=1, le=limits.SCENARIOS
    )
    source: Annotated[Literal["auto", "table", "history", "model"], AnySpelling] = key(
        "auto", "Where scenarios come from"
    )
    sample: Count = key(200, "Draws that are reduced to the scenarios", ge=1, le=limits.SAMPLE)
    history_days: Count = key(60, "How many past days lend their errors", ge=1, le=limits.SAMPLE)
    load_sigma: Share = key(0.03, "The model's relative error of load profiles", "share")
    renewable_sigma: Share = key(0.15, "The model's relative error of other profiles", "share")
    autocorrelation: Share = key(0.8, "Of the model's errors, one hour apart")
    correlation: Share = key(0.5, "Of the model's errors, between load profiles")


class Policy(Section):
    carbon_price: Price = key(0.0, "Adds this times `emission_rate` to marginal costs", "$/t")
    carbon_profile: str = key("", "A profile that multiplies `carbon_price`")
    load_scale: Scale = key(1.0, "Multiplies every `load_mw`, in grid and feeders")
    renewable_scale: Scale = key(1.0, "Multiplies the size of units with a profile and no cost")
    line_rating_scale: Scale = key(1.0, "Multiplies the grid's line limits", gt=0)
    storage_scale: Scale = key(1.0, "Multiplies storage power and energy")
    shifting_scale: Scale = key(1.0, "Multiplies shifting shares; `shift_down` stops at 1")
    dso_flexibility: bool = key(True, "If false, storage and load shifting are off")
    dso_generators: bool = key(True, "If false, feeder generators are off")
    responsive_share: Share = key(
        0.0, "Of every `load_mw`, in grid and feeders: it answers prices", "share"
    )
    responsive_price: Price = key(
        300.0, "That load falls evenly, from all at a price of 0 to none at this", "$/MWh", gt=0
    )
    contracted_share: Number = key(
        0.0,
        "Of each GENCO's truthful output, sold forward at its truthful price",
        "share",
        ge=0,
        le=2,
    )
    merge: Annotated[str, BeforeValidator(_mergers)] = key(
        "", "`A+B` gives B's units to A; separate several mergers with `;`"
    )

    @property
    def mergers(self) -> list[list[str]]:
        groups = filter(str.strip, self.merge.split(";"))
        return [[name.strip() for name in group.split("+")] for group in groups]

    @property
    def new_owners(self) -> dict[str, str]:
        return {name: group[0] for group in self.mergers for name in group}


class Outages(Section):
    """Random forced outages. An element's own `outage_rate` replaces the rate given here."""

    unit_rate: Share = key(0.0, "Share of days on which a generator is out", "share")
    line_rate: Share = key(0.0, "Share of days on which a grid line is out", "share")
    days: Count = key(1, "How long an outage lasts", "days", ge=1, le=366)


class Files(Section):
    """Needed only where a message says that a file is ambiguous."""

    encoding: Annotated[Annotated[str, AfterValidator(_encoding)] | None, MayBeUnset] = key(
        None, "The code page of files that are not Unicode, such as `cp1250`"
    )
    decimal: Annotated[Literal[".", ","] | None, MayBeUnset] = key(None, "The decimal mark")
    date_order: Annotated[DateOrder | None, AnySpelling, MayBeUnset] = key(
        None, "How to read 01/02/2020"
    )
    stamps: Annotated[Literal["start", "end"] | None, AnySpelling, MayBeUnset] = key(
        None, "Whether a stamp starts its period or ends it; by default as its header or 24:00 says"
    )
    fill_gaps: Number = key(
        0.0, "Gaps in profiles up to this long are interpolated, and reported", "h", ge=0, le=168
    )


class Settings(Section):
    name: str = key("", "By default the folder's or file's name", max_length=limits.NAME_LENGTH)
    description: str = key("", "Free text")
    simulation: Simulation = Simulation()
    market: Market = Market()
    solver: Solver = Solver()
    uncertainty: Uncertainty = Uncertainty()
    agents: Agents = Agents()
    strategy: Strategy = Strategy()
    policy: Policy = Policy()
    outages: Outages = Outages()
    files: Files = Files()
    # Agent name -> section -> the keys that were set for that agent alone.
    by_agent: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)

    def for_agent(self, name: str) -> AgentSettings:
        own = self.by_agent.get(name, {})
        ranges = dict(self.strategy) | own.get("strategy", {})
        return AgentSettings(
            **dict(self.agents) | own.get("agents", {}),
            **{f"{lever}_range": ranges[lever] for lever in LEVERS},
        )

    def flat(self) -> dict[str, Any]:
        """Every key, dotted, with a value that JSON can hold."""
        dumped = self.model_dump(mode="json")
        keys = {name: dumped[name] for name in TOP_KEYS}
        for section in SECTIONS:
            keys |= {f"{section}.{name}": value for name, value in dumped[section].items()}
        for agent, sections in sorted(dumped["by_agent"].items()):
            for section, own in sorted(sections.items()):
                keys |= {f"{section}.{agent}.{name}": own[name] for name in sorted(own)}
        return keys


TOP_KEYS = ("name", "description")
SECTIONS: dict[str, type[Section]] = {
    name: type(field.default)
    for name, field in Settings.model_fields.items()
    if isinstance(field.default, Section)
}
AGENT_KEYS = {"agents": tuple(Agents.model_fields), "strategy": LEVERS}
