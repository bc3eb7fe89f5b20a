"""The methods by name: which engines and options suit each, and how each is started."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real

from shamble.common.errors import ShambleError, positive_number, whole_number
from shamble.common.words import listed, quoted, suggestion
from shamble.engines.engine import Resumable
from shamble.inference.abc.generation import Distance
from shamble.inference.abc.pmc import abc_pmc
from shamble.inference.abc.rejection import abc_rejection
from shamble.inference.abc.smc import abc_smc
from shamble.inference.evidence.ti import ti
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import ModelSimulator, Simulator
from shamble.inference.likelihood.summaries import DistanceChoice, SummaryChoice
from shamble.inference.mcmc.mh import mh
from shamble.inference.mcmc.pmmh import pmmh
from shamble.inference.mcmc.synthetic import synthetic
from shamble.inference.sampler import MAX_PARTICLES, State
from shamble.inference.smc.smc import smc

MAX_CHAINS = 1024
FEW_PARTICLES = 800
EVERY_METHODS = ("particles", "simulations", "seconds")
ABC_OPTIONS = ("tolerances", "summaries", "distance")
OPTIONS = {
    "smc": (),
    "mh": ("chains",),
    "ti": (),
    "pmmh": ("chains",),
    "synthetic": ("chains", "summaries"),
    "abc-rejection": ("keep", *ABC_OPTIONS),
    "abc-pmc": ABC_OPTIONS,
    "abc-smc": ABC_OPTIONS,
}
LIKELIHOOD_FREE = ("abc-smc", "abc-pmc", "abc-rejection", "synthetic")


@dataclass
class Options:
    """Checked as they are made. None leaves the choice to the method."""

    particles: int | None = None
    chains: int | None = None
    simulations: int | None = None
    seconds: float | None = None
    keep: float | None = None
    tolerances: Sequence[float] | None = None
    summaries: SummaryChoice | None = None
    distance: DistanceChoice | None = None

    def __post_init__(self) -> None:
        for name, low, high in (
            ("particles", 10, MAX_PARTICLES),
            ("chains", 2, MAX_CHAINS),
            ("simulations", 1, 10**12),
        ):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, whole_number(name, value, low, high))
        if self.seconds is not None:
            positive_number("seconds", self.seconds)
        if self.keep is not None and positive_number("keep", self.keep) > 1:
            raise ShambleError(f"keep is a share, so it must be at most 1, not {self.keep:g}.")
        if self.tolerances is not None:
            given = [self.tolerances] if isinstance(self.tolerances, Real) else self.tolerances
            self.tolerances = [positive_number("a tolerance", each, or_zero=True) for each in given]
            if not self.tolerances or any(a <= b for a, b in pairwise(self.tolerances)):
                raise ShambleError("The tolerances must fall, as in --tolerances 30,10,5.")

    def check_for(self, method: str) -> None:
        for name in (field.name for field in fields(self) if getattr(self, field.name) is not None):
            if name not in (*EVERY_METHODS, *OPTIONS[method]):
                owners = listed((each for each, own in OPTIONS.items() if name in own), "or")
                raise ShambleError(f"--{name} is for --method {owners}, not {method}.")
        if method == "abc-pmc" and not self.tolerances:
            raise ShambleError(
                "abc-pmc needs --tolerances, such as 30,10,5. abc-smc finds its own."
            )
        if method != "abc-pmc" and len(self.tolerances or ()) > 1:
            raise ShambleError(f"{method} takes one tolerance. For a sequence, use abc-pmc.")
        if self.keep and self.tolerances:
            raise ShambleError("Give a share to --keep, or a tolerance, but not both.")


def known(method: str) -> str:
    if (name := method.lower().replace("_", "-")) not in OPTIONS:
        raise ShambleError(f"There is no method {quoted(method)}. {suggestion(name, OPTIONS)}")
    return name


def pair_with(problem: Problem, method: str | None) -> str:
    """The method, if it suits the engine and the observations; by default, the best that does."""
    engine, is_random = problem.solver.engine, problem.solver.is_random
    exact = [
        seen.observation.text
        for seen in problem.seen
        if seen.observation.distribution.log_density is None
    ]
    can_filter = isinstance(problem.evaluator.engine, Resumable)
    best = "pmmh" if can_filter else "abc-smc" if exact or is_random else "smc"
    method = best if method is None else known(method)
    needs_likelihood = method not in (*LIKELIHOOD_FREE, "pmmh")
    if needs_likelihood and is_random:
        reason = f"needs a likelihood, which the random engine {engine} cannot give"
        raise ShambleError(f"{method} {reason}. Use --method {best}, or synthetic.")
    if method == "pmmh" and problem.evaluator.engine.is_slow:
        raise ShambleError(
            f"pmmh needs runs that are cheap to copy, so a well-mixed model. Use --method {best}."
        )
    if method == "pmmh" and not is_random:
        raise ShambleError(
            f"pmmh needs a random engine, not {engine}. Use --method {best}, or --engine exact."
        )
    if exact and not is_random and not method.startswith("abc"):
        raise ShambleError(
            f"{method} needs a likelihood, and with {engine}, {listed(exact)} has none. Use "
            '--method abc-smc, or give the counts some noise in [observe], as in "normal(S, 10)".'
        )
    return method


def start(method: str, problem: Problem, seed: int, options: Options) -> Iterator[State]:
    particles = options.particles or (FEW_PARTICLES if problem.evaluator.engine.is_slow else None)
    if method == "smc":
        return smc(problem, seed, particles)
    if method == "ti":
        return ti(problem, seed, particles)
    if method == "mh":
        return mh(problem, seed, particles, options.chains)
    if method == "pmmh":
        return pmmh(problem, seed, options.particles, options.chains)
    return start_simulating(
        method, ModelSimulator(problem, options.summaries or "counts"), seed, options
    )


def start_simulating(
    method: str, simulator: Simulator, seed: int, options: Options
) -> Iterator[State]:
    if method == "synthetic":
        yield from synthetic(simulator, seed, options.particles, options.chains)
        return
    distance = Distance(simulator, options.distance or "squared", seed)
    distance.set_scale((yield from distance.run_pilot()))
    yield from start_abc(method, distance, options)


def start_abc(method: str, distance: Distance, options: Options) -> Iterator[State]:
    tolerance = options.tolerances[0] if options.tolerances else None
    if method == "abc-rejection":
        return abc_rejection(
            distance, options.simulations, options.keep, tolerance, options.particles
        )
    if method == "abc-pmc":
        return abc_pmc(distance, options.tolerances or (), options.particles)
    return abc_smc(distance, tolerance, options.particles)
