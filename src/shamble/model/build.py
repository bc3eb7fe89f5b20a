"""Checking a model file, table by table."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from types import MappingProxyType

from shamble.common.words import listed, quoted
from shamble.model.contact_structure import ContactStructureReader
from shamble.model.declarations import AXES, Declarations
from shamble.model.distributions import DISTRIBUTIONS
from shamble.model.document import Document
from shamble.model.entries import (
    as_distribution,
    as_expression,
    as_transfer,
    bind_arguments,
    require_member,
    table_at,
)
from shamble.model.expression import (
    EVERYONE,
    TIME,
    TODAY,
    ZERO,
    Expr,
    ExpressionError,
    Name,
    evaluate,
    substitute,
    total,
    within_limits,
)
from shamble.model.interventions import InterventionReader
from shamble.model.parts import Flow, Observation, Parts, Roles, Rule
from shamble.model.priors import FAMILIES, Prior, make_prior
from shamble.model.roles import infer_roles
from shamble.model.rules import rules_of
from shamble.model.terms import expand, is_per_person

MAX_STATES = 1000
MAX_KINDS_OF_PERSON = 100


def build(document: Document) -> Parts:
    return Builder(document).parts()


class Builder(Declarations):
    """Reads the tables that use the declared names."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.structures = ContactStructureReader(
            document, self.scope, [*self.compartments], self.before_the_run
        )

    def parts(self) -> Parts:
        derived = self.read_derived()
        flows = self.read_flows()
        starts = self.read_starts()
        roles = self.read_roles(flows, starts)
        seeded = [name for name in starts if starts[name] != ZERO and name not in roles.susceptible]
        parts = Parts(
            about=self.read_text("about") or "",
            engine=self.read_text("engine"),
            dt=self.read_dt(),
            seed=self.read_seed(),
            scope=self.scope,
            starts=MappingProxyType(starts),
            parameters=MappingProxyType(self.parameters),
            flows=MappingProxyType(flows),
            derived=MappingProxyType(derived),
            priors=MappingProxyType(self.read_priors()),
            observations=MappingProxyType(self.read_observations()),
            stages=MappingProxyType(self.read_stages(flows)),
            interventions=InterventionReader(self, self.structures).read_all(),
            roles=roles,
            fixed_stays=frozenset(
                k for k, count in self.tables["stages"].items() if count == "fixed"
            ),
            network=self.structures.network(next(iter([*seeded, *roles.infectious, *starts]))),
            map=self.structures.map(),
            rules=self.read_rules(flows) if self.structure else (),
        )
        self.structures.check_what_is_set(parts)
        return parts

    def read_text(self, key: str) -> str | None:
        value = self.document.tables.get(key)
        if value is not None and not isinstance(value, str):
            raise self.document.error((key,), f"{key} must be text in quotes.")
        return value

    def read_dt(self) -> float | None:
        if "dt" not in self.document.tables:
            return None
        with self.blaming(("dt",), "dt"):
            dt = self.constant(self.document.tables["dt"])
            if not 0 < dt < math.inf:
                raise ExpressionError("must be above 0.")
        return dt

    def read_seed(self) -> int | None:
        seed = self.document.tables.get("seed")
        if seed is not None and (type(seed) is not int or not 0 <= seed < 2**63):
            raise self.document.error(("seed",), "seed must be a whole number, 0 or more.")
        return seed

    def in_order(self, table: str, exprs: Mapping[str, Expr]) -> list[str]:
        """Names ordered so that each follows those that it uses."""
        needs = {name: sorted(expr.names & exprs.keys()) for name, expr in exprs.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            problem = f"{quoted(circle[0])} is defined in a circle: {' needs '.join(circle)}."
            raise self.document.error((table, circle[0]), problem) from None

    def read_derived(self) -> dict[str, Expr]:
        written = {}
        for name, value in self.tables["derived"].items():
            with self.blaming(("derived", name), f"derived value {quoted(name)}"):
                written[name] = as_expression(value)
                self.scope.define(name, Name(name))
        if self.structure == "map" and "sample" not in self.scope.meanings:
            self.scope.define("sample", Name("sample"))
            written["sample"] = self.structures.sample()
        for name in self.in_order("derived", written):
            with self.blaming(("derived", name), f"derived value {quoted(name)}"):
                self.scope.define(name, self.scope.resolve(written[name]))
        return {name: self.scope.meanings[name] for name in self.tables["derived"]}

    def read_starts(self) -> dict[str, Expr]:
        day_zero = {TIME: ZERO, EVERYONE: total([Name(name) for name in self.compartments])}
        starts = {}
        for name, value in self.tables["compartments"].items():
            with self.blaming(("compartments", name), f"compartment {quoted(name)}"):
                # A number of people is never a date.
                written = self.momentary(
                    as_expression(
                        re.sub(r"(?<=\d)-(?=\d)", "−", value) if isinstance(value, str) else value
                    )
                )
                if EVERYONE in written.names:
                    raise ExpressionError(
                        "cannot start from N, which is the sum of all compartments. "
                        "Give the population as a parameter."
                    )
                starts[name] = substitute(written, day_zero)
        for name in self.in_order("compartments", starts):
            with self.blaming(("compartments", name), f"compartment {quoted(name)}"):
                start = starts[name] = within_limits(substitute(starts[name], starts))
                if self.is_fixed(start) and not 0 <= (size := self.value_of(start)) < math.inf:
                    raise ExpressionError(f"starts at {size:g}, but must be finite and 0 or more.")
        return starts

    def read_flows(self) -> dict[str, Flow]:
        flows = {}
        for name, value in self.tables["flows"].items():
            with self.blaming(("flows", name), f"flow {quoted(name)}"):
                sources, targets, rate = as_transfer(value, self.compartments)
                changes: Counter[str] = Counter()
                for side, sign in ((sources, -1), (targets, 1)):
                    for compartment, count in side:
                        changes[compartment.name] += sign * count
                net = {key: change for key, change in changes.items() if change}
                flows[name] = Flow(MappingProxyType(net), self.momentary(rate))
        return flows

    def read_rules(self, flows: Mapping[str, Flow]) -> tuple[Rule, ...]:
        if len(self.compartments) > MAX_KINDS_OF_PERSON:
            problem = f"a {self.structure} takes at most {MAX_KINDS_OF_PERSON} compartments."
            raise self.document.error(("compartments",), problem)
        rules = []
        for name, flow in flows.items():
            with self.blaming(("flows", name), f"flow {quoted(name)}"):
                rules += rules_of(name, flow, self.compartments, str(self.structure))
        return tuple(rules)

    def read_priors(self) -> dict[str, Prior]:
        fixed = self.parameters.keys() - self.tables["priors"].keys()
        why = "a prior takes numbers and fixed parameters."
        priors = {}
        for name, text in self.tables["priors"].items():
            with self.blaming(("priors", name), "[priors]"):
                require_member(name, self.parameters, "parameter")
            with self.blaming(("priors", name), f"the prior of {quoted(name)}"):
                distribution = as_distribution(text, FAMILIES)
                family = FAMILIES[distribution.family.name]
                bound = bind_arguments(distribution, family.arguments, ("lower", "upper"))
                values = {
                    k: self.value_of(self.scope.resolve(v, fixed, why)) for k, v in bound.items()
                }
                priors[name] = make_prior(text, family, values)
        return priors

    def read_observations(self) -> dict[str, Observation]:
        observations = {}
        for name, text in self.tables["observe"].items():
            with self.blaming(("observe", name), f"observation {quoted(name)}"):
                if name in AXES or not name.strip() or not name.isprintable():
                    raise ExpressionError("needs another name. Map a column to it with --column.")
                distribution = as_distribution(text, DISTRIBUTIONS)
                family = distribution.family.name
                bound = bind_arguments(distribution, DISTRIBUTIONS[family].arguments)
                arguments = (
                    self.scope.resolve(bound[key]) for key in DISTRIBUTIONS[family].arguments
                )
                observations[name] = Observation(text, family, tuple(arguments))
        return observations

    def read_stages(self, flows: Mapping[str, Flow]) -> dict[str, int]:
        stages = dict.fromkeys(self.compartments, 1)
        for name, count in self.tables["stages"].items():
            with self.blaming(("stages", name), "[stages]"):
                require_member(name, self.compartments, "compartment")
                if count == "fixed" and self.structure != "map":
                    raise ExpressionError('can be "fixed" only on a map. Give a number of stages.')
                is_fixed, count = count == "fixed", 1 if count == "fixed" else count
                if type(count) not in (int, float) or not count >= 1 or count % 1:
                    raise ExpressionError(f"needs a whole number for {name}, 1 or more.")
                exits = (flow.rate for flow in flows.values() if flow.changes.get(name) == -1)
                terms = (term for rate in exits for term in expand(rate, self.compartments))
                has_exit = any(is_per_person(term, name, self.compartments) for term in terms)
                if (count > 1 or is_fixed) and not has_exit:
                    raise ExpressionError(
                        f"cannot shape the stay in {name}: no flow leaves it at a rate per "
                        f"person, such as gamma * {name}."
                    )
                stages[name] = int(count)
        if sum(stages.values()) > MAX_STATES:
            problem = f"a model may have at most {MAX_STATES:,} compartments, counting stages."
            raise self.document.error(("stages",), problem)
        return stages

    def read_roles(self, flows: Mapping[str, Flow], starts: Mapping[str, Expr]) -> Roles:
        given = table_at(self.document, ("roles",), self.tables["roles"], Roles._fields)
        for role, names in given.items():
            choices, kind = (
                (flows, "flow") if role == "cases" else (self.compartments, "compartment")
            )
            with self.blaming(("roles", role), f"role {quoted(role)}"):
                if not isinstance(names, list) or (role == "susceptible" and not names):
                    raise ExpressionError(f"must be a list, from {listed(map(quoted, choices))}.")
                for name in names:
                    require_member(name, choices, kind)
        values = {**self.parameters, TODAY: 0}
        sizes = {name: float(evaluate(start, values)) for name, start in starts.items()}
        inferred = infer_roles(flows, sizes, self.parameters)
        return inferred._replace(**{role: tuple(names) for role, names in given.items()})
