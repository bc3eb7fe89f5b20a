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
        "The default for several places that drift and share parameters",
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
        f"The default for equations with drift, or with over {MOST_FOR_SMC} unknowns",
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
        "The default for any other equations",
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
        "The default for a well-mixed model that runs by chance",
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
    by_name, wanted = {method.name: method for method in METHODS}, name.lower().replace("_", "-")
    if wanted not in by_name:
        raise ShambleError(f"There is no method {quoted(name)}. {suggestion(wanted, by_name)}")
    return by_name[wanted]


@dataclass
class MethodChoice(OptionSet):
    method: Annotated[
        str | None,
        Option(
            f"{listed((method.name for method in METHODS), 'or')}.",
            "NAME",
            check=lambda _, name: named(name).name,
        ),
    ] = None


FIT_OPTIONS: tuple[type[OptionSet], ...] = (MethodChoice, *(method.settings for method in METHODS))
COMPARE_OPTIONS: tuple[type[OptionSet], ...] = (
    MethodChoice,
    *(method.settings for method in METHODS if method.evidence is not Evidence.NONE),
)


def choose_method(name: str | None, engine: EngineKind, traits: Traits) -> Method:
    """The method, if it suits the engine and the observations; by default, the best that does."""
    best = next(
        method
        for method in METHODS
        if method.is_default(traits) and not method.obstacle(engine, traits)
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
    for name in options:
        if name not in declared(method.settings):
            owners = listed(
                (method.name for method in METHODS if name in declared(method.settings)), "or"
            )
            flag = declared(*FIT_OPTIONS)[name].flag
            raise ShambleError(
                Advice("{} is for {}, not {}.", f"{flag}", f"--method {owners}", method.name)
            )
    return method.settings(**options)
