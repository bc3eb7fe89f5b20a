"""The table of methods. Defaults, refusals, options, help and the manual's tables come from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.options import Option, OptionSet, declared
from shamble.common.words import listed, quoted, suggestion
from shamble.engines.solver import EngineKind
from shamble.inference.method import Evidence, Method, Needs, Traits
from shamble.inference.settings import (
    ChainSettings,
    OneToleranceSettings,
    PmcSettings,
    RejectionSettings,
    Settings,
    SyntheticSettings,
)

# Beyond this many, smc takes longer than hmc's warm-up, and soon far longer.
MOST_FOR_SMC = 30


def _always(traits: Traits) -> bool:
    return True


METHODS = (
    Method(
        "laplace",
        "laplace.laplace.laplace",
        ChainSettings,
        Needs.NEARLY_GAUSSIAN,
        Evidence.NONE,
        "The default for drifting places that share something",
        is_default=lambda traits: traits.has_drift and traits.places > 1,
        keeps_partial=True,
        most_unknowns=50_000,
        cuts_outliers=True,
    ),
    Method(
        "hmc",
        "hmc.hmc.hmc",
        ChainSettings,
        Needs.GRADIENT,
        Evidence.ESTIMATED,
        f"The default with drift, or over {MOST_FOR_SMC} unknowns",
        is_default=lambda traits: traits.has_drift or traits.unknowns > MOST_FOR_SMC,
        keeps_partial=True,
        most_unknowns=2000,
        revision=5,
    ),
    Method(
        "smc",
        "smc.smc.smc",
        Settings,
        Needs.LIKELIHOOD,
        Evidence.ESTIMATED,
        "The default for the rest of those",
        is_default=_always,
    ),
    Method(
        "mh",
        "mcmc.mh.mh",
        ChainSettings,
        Needs.LIKELIHOOD,
        Evidence.NONE,
        "To teach, or to check `smc`",
    ),
    Method(
        "ti",
        "evidence.ti.ti",
        Settings,
        Needs.LIKELIHOOD,
        Evidence.ESTIMATED,
        "To check the evidence",
    ),
    Method(
        "pmmh",
        "mcmc.pmmh.pmmh",
        ChainSettings,
        Needs.FILTER,
        Evidence.ESTIMATED,
        "The default for those. It is exact",
        is_default=_always,
        keeps_partial=True,
    ),
    Method(
        "synthetic",
        "mcmc.synthetic.synthetic",
        SyntheticSettings,
        Needs.NOISE,
        Evidence.NONE,
        "When the summaries are nearly Gaussian",
        keeps_partial=True,
    ),
    Method(
        "abc-rejection",
        "abc.rejection.abc_rejection",
        RejectionSettings,
        Needs.SIMULATOR,
        Evidence.RELATIVE,
        "To teach, or to follow a paper",
        keeps_partial=True,
    ),
    Method(
        "abc-pmc",
        "abc.pmc.abc_pmc",
        PmcSettings,
        Needs.SIMULATOR,
        Evidence.RELATIVE,
        "To teach, or to follow a paper",
        keeps_partial=True,
    ),
    Method(
        "abc-smc",
        "abc.smc.abc_smc",
        OneToleranceSettings,
        Needs.SIMULATOR,
        Evidence.RELATIVE,
        "The default when no other applies",
        is_default=_always,
        keeps_partial=True,
    ),
)


def named(name: str) -> Method:
    by_name, wanted = {each.name: each for each in METHODS}, name.lower().replace("_", "-")
    if wanted not in by_name:
        raise ShambleError(f"There is no method {quoted(name)}. {suggestion(wanted, by_name)}")
    return by_name[wanted]


@dataclass
class MethodChoice(OptionSet):
    method: Annotated[
        str | None,
        Option(
            f"{listed((each.name for each in METHODS), 'or')}.",
            "NAME",
            check=lambda _, name: named(name).name,
        ),
    ] = None


FIT_OPTIONS: tuple[type[OptionSet], ...] = (MethodChoice, *(each.settings for each in METHODS))
COMPARE_OPTIONS: tuple[type[OptionSet], ...] = (
    MethodChoice,
    *(each.settings for each in METHODS if each.evidence is not Evidence.NONE),
)


def choose_method(name: str | None, engine: EngineKind, traits: Traits) -> Method:
    """The method, if it suits the engine and the observations; by default, the best that does."""
    best = next(
        each for each in METHODS if each.is_default(traits) and not each.obstacle(engine, traits)
    )
    method = best if name is None else named(name)
    if reason := method.obstacle(engine, traits):
        raise ShambleError(f"{method.name} {reason}.", Advice("Use {}.", f"--method {best.name}"))
    if (unknowns := method.unknowns(traits)) > method.most_unknowns:
        fewer = 'Give [drift] a longer "every", or fit fewer rows.' if traits.has_drift else ""
        advice = (
            f"Use --method {best.name}." if best.unknowns(traits) <= best.most_unknowns else fewer
        )
        raise ShambleError(
            f"{method.name} can fit at most {method.most_unknowns:,} unknowns at once, and here "
            "there "
            f"are {unknowns:,}. {advice}".strip()
        )
    return method


def settings_for(method: Method, options: Mapping[str, Any]) -> Settings:
    for name in (name for name in options if name not in declared(method.settings)):
        owners = listed((each.name for each in METHODS if name in declared(each.settings)), "or")
        flag = declared(*FIT_OPTIONS)[name].flag
        raise ShambleError(
            Advice("{} is for {}, not {}.", f"{flag}", f"--method {owners}", method.name)
        )
    return method.settings(**options)
