"""Checking a model file, table by table."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from types import MappingProxyType

from shamble.common.words import listed, quoted
from shamble.model.checking.changes_in_time import TimeReader
from shamble.model.checking.contact_structure import ContactStructureReader
from shamble.model.checking.declarations import AXES, Declarations
from shamble.model.checking.interventions import InterventionReader
from shamble.model.checking.map_table import MapReader
from shamble.model.checking.roles import infer_roles
from shamble.model.checking.rules import rules_of
from shamble.model.checking.starts import StartReader
from shamble.model.expressions.expression import (
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Name,
    evaluate,
    in_place_of,
    total,
    walk,
)
from shamble.model.expressions.names import ROW, WEEKDAY
from shamble.model.expressions.scope import on_an_average_day
from shamble.model.expressions.terms import expand, is_per_person
from shamble.model.groups.groups import base_of
from shamble.model.groups.transfers import net_changes
from shamble.model.parts import UNREAD_INPUT, CellFlow, Flow, Map, Observation, Parts, Roles, Rule
from shamble.model.probability.observations import DISTRIBUTIONS
from shamble.model.probability.priors import FAMILIES, Prior, make_prior
from shamble.model.sources.document import Document
from shamble.model.sources.entries import (
    as_distribution,
    as_expression,
    as_transfer,
    bind_arguments,
    require_member,
    table_at,
)

MAX_STATES = 1000
MAX_STATES_IN_ALL_GROUPS = 200_000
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
        in_time = TimeReader(self)
        inputs = in_time.read_inputs()
        derived = self.read_derived()
        drifts = in_time.read_drifts()
        flows = self.read_flows()
        start_reader = StartReader(self)
        starts, starts_in_cells = start_reader.read()
        inferred = self.infer_roles(flows, starts)
        roles = self.read_roles(flows, inferred)
        drifted = self.scope.drifted
        flows = {name: flow._replace(rate=drifted(flow.rate)) for name, flow in flows.items()}
        derived = {name: drifted(on_an_average_day(expr)) for name, expr in derived.items()}
        seeded = [name for name in starts if starts[name] != ZERO and name not in roles.susceptible]
        own_map = MapReader(self, self.structures).read() if self.structure == "map" else None
        parts = Parts(
            about=self.read_text("about") or "",
            engine=self.read_text("engine"),
            dt=self.read_length("dt"),
            seed=self.read_seed(),
            scope=self.scope,
            groups=self.groups,
            starts_in_cells=MappingProxyType(starts_in_cells),
            placed_starts=MappingProxyType(start_reader.placed),
            infectiousness=self.transfers.infectiousness,
            followers=MappingProxyType(self.followers),
            starts=MappingProxyType(starts),
            parameters=MappingProxyType(self.parameters),
            flows=MappingProxyType(flows),
            derived=MappingProxyType(derived),
            priors=MappingProxyType(self.read_priors()),
            observations=MappingProxyType(self.read_observations()),
            stages=MappingProxyType(self.read_stages(flows)),
            interventions=InterventionReader(self, self.structures).read_all(),
            roles=roles,
            infections=inferred.cases or roles.cases,
            drifts=MappingProxyType(drifts),
            noise=MappingProxyType(in_time.read_noise()),
            inputs=MappingProxyType(inputs),
            delays=MappingProxyType(in_time.read_delays()),
            before=MappingProxyType(in_time.read_before()),
            window=self.read_length("window"),
            shared=self.read_shared(inputs),
            cautions=MappingProxyType(self.read_cautions()),
            fixed_stays=frozenset(k for k, n in self.tables["stages"].items() if n == "fixed"),
            network=self.structures.network(next(iter([*seeded, *roles.infectious, *starts]))),
            map=own_map,
            rules=self.read_rules(flows, own_map) if self.structure else (),
        )
        self.structures.check_what_is_set(parts)
        in_time.check_what_holds(parts)
        self.check_shared(parts)
        if parts.before and self.groups.of_places:
            raise self.document.error(("before",), "[before] cannot be shared out among places.")
        return parts

    def read_text(self, key: str) -> str | None:
        value = self.document.tables.get(key)
        if value is not None and not isinstance(value, str):
            raise self.document.error((key,), f"{key} must be text in quotes.")
        return value

    def read_length(self, key: str) -> float | None:
        if key not in self.document.tables:
            return None
        with self.blaming((key,), key):
            length = self.constant(self.document.tables[key])
            if not 0 < length < math.inf:
                raise ExpressionError("must be above 0.")
        return length

    def read_shared(self, inputs: Collection[str]) -> frozenset[str]:
        names = self.document.tables.get("shared", [])
        known = [*self.parameters, *inputs]
        with self.blaming(("shared",), "shared"):
            if not isinstance(names, list):
                raise ExpressionError('must be a list, as in shared = ["wobble"].')
            for name in names:
                require_member(name, [*dict.fromkeys(map(base_of, known))], "parameter")
        return frozenset(name for name in known if base_of(name) in names)

    def check_shared(self, parts: Parts) -> None:
        for name in sorted(parts.shared):
            uses = [*parts.priors[name].arguments.values()] if name in parts.priors else []
            uses += parts.drifts[name].arguments.values() if name in parts.drifts else ()
            for own in sorted(total(uses).names - parts.shared):
                problem = f"{name} is shared, but depends on {own}, which is not. Share both."
                raise self.document.error(("shared",), problem)

    def read_seed(self) -> int | None:
        seed = self.document.tables.get("seed")
        if seed is not None and (type(seed) is not int or not 0 <= seed < 2**63):
            raise self.document.error(("seed",), "seed must be a whole number, 0 or more.")
        return seed

    def read_derived(self) -> dict[str, Expr]:
        def blaming(name: str) -> AbstractContextManager[None]:
            path = (self.home_of(name, "derived"), name)
            return self.blaming(path, f"derived value {quoted(name)}")

        written = {}
        for name, value in (self.tables["derived"] | self.tables["shorthand"]).items():
            with blaming(name):
                written[name] = as_expression(value)
                self.scope.define(name, Name(name))
        if self.structure == "map" and "sample" not in self.scope.meanings:
            self.scope.define("sample", Name("sample"))
            written["sample"] = MapReader(self, self.structures).sample()
        for name in self.in_order("derived", written):
            with blaming(name):
                self.scope.define(name, self.scope.template(written[name]))
        derived, by_group = {}, self.scope.by_group
        for name in self.tables["derived"]:
            with blaming(name):
                template = self.scope.meanings[name]
                for at in by_group.selections(template):
                    derived[self.groups.joined(name, at)] = by_group.scalar(template, at)
        return derived

    def read_flows(self) -> dict[str, Flow]:
        flows = {}
        for name, value in self.tables["flows"].items():
            with self.blaming(("flows", name), f"flow {quoted(name)}"):
                transfer = as_transfer(value, self.compartments)
                net = MappingProxyType(net_changes(self.groups, transfer.sources, transfer.targets))
                template = self.momentary(transfer.amount)
                rate = self.scope.by_group.pooled(template)
                if self.groups and not self.structure:
                    in_cells = self.transfers.flow(transfer, template)
                else:
                    in_cells = CellFlow(self.scope.drifted(rate), net)
                flows[name] = Flow(net, rate, in_cells, transfer._replace(amount=template))
        return flows

    def rules_of(self, name: str, flow: Flow, structure: str) -> list[Rule]:
        if not self.groups:
            return rules_of(name, flow, self.compartments, structure)
        rate, mask = self.transfers.coefficient(flow.transfer, flow.transfer.amount, structure)
        rules = rules_of(name, flow._replace(rate=rate), self.compartments, structure)
        return [
            rule._replace(coefficient=mask * self.transfers.array(rule.coefficient, None))
            for rule in rules
        ]

    def read_rules(self, flows: Mapping[str, Flow], own_map: Map | None) -> tuple[Rule, ...]:
        """A contact has a rule for each setting in which it can be made."""
        if len(self.compartments) > MAX_KINDS_OF_PERSON:
            problem = f"a {self.structure} takes at most {MAX_KINDS_OF_PERSON} compartments."
            raise self.document.error(("compartments",), problem)
        rules = []
        for name, flow in flows.items():
            with self.blaming(("flows", name), f"flow {quoted(name)}"):
                rules += self.rules_of(name, flow, str(self.structure))
        venues = own_map.venues if own_map else ()
        contacts = [rule for rule in rules if rule.actor]
        return (*rules, *(rule._replace(setting=name) for name in venues for rule in contacts))

    def read_priors(self) -> dict[str, Prior]:
        given = {}
        for name, (text, path, at) in self.priors.items():
            with self.blaming(path, "[priors]"):
                require_member(name, self.parameters, "parameter")
            with self.blaming(path, f"the prior of {quoted(name)}"):
                distribution = as_distribution(text, FAMILIES)
                family = FAMILIES[distribution.family.name]
                bound = bind_arguments(distribution, family.arguments, ("lower", "upper"))
                arguments = {key: self.of_parameters(expr, at) for key, expr in bound.items()}
                given[name] = family, arguments
        uses = {name: total([*arguments.values()]) for name, (_, arguments) in given.items()}
        priors: dict[str, Prior] = {}
        for name in self.in_order("priors", uses):
            with self.blaming(self.priors[name].path, f"the prior of {quoted(name)}"):
                medians = {used: float(priors[used].quantile(0.5)) for used in uses[name].names}
                priors[name] = make_prior(self.priors[name].value, *given[name], medians)
        return {name: priors[name] for name in given}

    def read_observations(self) -> dict[str, Observation]:
        """One that has [age] in it stands for one in each group."""
        observations, by_group = {}, self.scope.by_group
        for name, text in self.tables["observe"].items():
            with self.blaming(("observe", name), f"observation {quoted(name)}"):
                if name in AXES or not name.strip() or not name.isprintable():
                    raise ExpressionError("needs another name. Map a column to it with --column.")
                distribution = as_distribution(text, DISTRIBUTIONS)
                family = distribution.family.name
                keys = DISTRIBUTIONS[family].arguments
                bound = bind_arguments(distribution, keys)
                templates = [self.scope.template(bound[key]) for key in keys]
                for at in self.groups.counted(by_group.free_axes(total(templates))):
                    own = self.groups.joined(name, at)
                    exprs = [by_group.scalar(template, at) for template in templates]
                    spread = self.weekday_spread(exprs)
                    exprs = [in_place_of(expr, "weekday", Name(WEEKDAY + own)) for expr in exprs]
                    arguments = tuple(map(self.scope.drifted, exprs))
                    whole = name if at else ""
                    observations[own] = Observation(text, family, arguments, spread, whole)
        return observations

    def weekday_spread(self, arguments: Sequence[Expr]) -> Expr | None:
        nodes = (node for expr in arguments if ROW in expr.names for node in walk(expr))
        spreads = {n.arguments[0] for n in nodes if isinstance(n, Call) and n.operator == "weekday"}
        if not spreads:
            return None
        if len(spreads) > 1:
            raise ExpressionError(
                "has one pattern of weekdays, so give each weekday(...) one spread."
            )
        if not (spread := spreads.pop()).names <= self.parameters.keys():
            raise ExpressionError("can give weekday(...) only numbers and parameters.")
        spread = self.with_fixed_values(spread)
        if not spread.names and not 0 <= self.value_of(spread) < math.inf:
            raise ExpressionError("needs the spread in weekday(...) to be 0 or more.")
        return spread

    def read_cautions(self) -> dict[str, Expr]:
        cautions, by_group = {}, self.scope.by_group
        for text, condition in self.tables["cautions"].items():
            with self.blaming(("cautions", text), "a caution"):
                why = "its condition takes parameters."
                template = self.scope.template(as_expression(condition), self.parameters, why)
                selections = by_group.selections(template)
                terms = [by_group.scalar(template, at, is_in_a_run=False) for at in selections]
                cautions[text] = total(terms)
        return cautions

    def read_stages(self, flows: Mapping[str, Flow]) -> dict[str, int]:
        stages = dict.fromkeys(self.compartments, 1)
        for name, count in self.tables["stages"].items():
            with self.blaming(("stages", name), "[stages]"):
                require_member(name, self.compartments, "compartment")
                is_fixed = count == "fixed"
                if is_fixed and self.structure != "map":
                    raise ExpressionError('can be "fixed" only on a map. Give a number of stages.')
                count = 1 if is_fixed else count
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
        if (count := sum(stages.values()) * self.groups.size) > MAX_STATES_IN_ALL_GROUPS:
            problem = (
                f"these make {count:,} compartments, counting stages, and the limit is "
                f"{MAX_STATES_IN_ALL_GROUPS:,}."
            )
            raise self.document.error(("groups",), problem)
        return stages

    def infer_roles(self, flows: Mapping[str, Flow], starts: Mapping[str, Expr]) -> Roles:
        values = dict.fromkeys(self.at_a_moment, 0.0) | self.parameters
        values |= dict.fromkeys(self.tables["inputs"], UNREAD_INPUT)
        sizes = {name: float(evaluate(start, values)) for name, start in starts.items()}
        if self.structure and not sizes[first := next(iter(sizes))]:
            sizes[first] = UNREAD_INPUT  # it will take everyone who is not placed elsewhere
        return infer_roles(flows, sizes, self.parameters)

    def read_roles(self, flows: Mapping[str, Flow], inferred: Roles) -> Roles:
        given = table_at(self.document, ("roles",), self.tables["roles"], Roles._fields)
        for role, names in given.items():
            choices = flows if role == "cases" else self.compartments
            with self.blaming(("roles", role), f"role {quoted(role)}"):
                if not isinstance(names, list) or (role == "susceptible" and not names):
                    raise ExpressionError(f"must be a list, from {listed(map(quoted, choices))}.")
                for name in names:
                    require_member(name, choices, "flow" if role == "cases" else "compartment")
        return inferred._replace(**{role: tuple(names) for role, names in given.items()})
