"""Ready what-ifs, written to suit any model from its roles. The first parameter is the effort."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product

import tomli_w

from shamble.common.errors import ShambleError
from shamble.common.words import quoted
from shamble.model.checking.roles import sources, targets
from shamble.model.expressions.expression import (
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Name,
    evaluate,
    substitute,
)
from shamble.model.expressions.names import DRIFT
from shamble.model.expressions.printing import written
from shamble.model.expressions.scope import BUILT_IN
from shamble.model.groups.groups import base_of
from shamble.model.parts import Flow, Parts
from shamble.model.sources.document import Table

BUILTIN_OVERLAYS = {
    "soldiers": "Soldiers arrive. They are bitten as others are, and kill `skill` times as fast.",
    "quarantine": "Each of the infectious is shut away for good, at the rate `quarantine` a day.",
    "cure": "Each of the infectious is made well again, at the rate `efficacy` a day.",
    "strikes": "Every `strike_gap` days, a strike removes the share `strike` of the infectious.",
    "vaccination": "The share `coverage` of those still at risk is made immune.",
    "distancing": "Transmission is cut by the share `distancing`.",
    "drift": "Transmission drifts, by about the share `wobble` every `drift_step` days.",
}


def builtin_overlay(asked: str, parts: Parts) -> str:
    """It may be aimed at some groups, as in vaccination[old]."""
    name = base_of(asked)
    if not parts.roles.infectious and name != "vaccination":
        raise ShambleError(
            f"{name} acts on the infectious, and this model has none. Name them in [roles]."
        )
    tables = _MAKERS[name](parts)
    if asked != name:
        tables = _targeted(tables, asked, parts)
    if "interventions" in tables:
        tables["parameters"][f"{name}_delay"] = 0
        tables["interventions"] = [{"day": f"today + {name}_delay", **tables["interventions"]}]
    taken = {*parts.starts, *parts.parameters, *parts.scope.meanings.keys() - BUILT_IN.keys()}
    for table, used in (
        ("compartments", taken),
        ("parameters", taken),
        ("flows", () if name in ("drift", "distancing") else parts.flows),
    ):
        if clashes := [key for key in tables.get(table, {}) if key in used]:
            raise ShambleError(
                f"The overlay {name} needs the name {quoted(clashes[0])}, which the model already "
                f"uses. Print the overlay with: shamble models {name}, and adapt it."
            )
    return tomli_w.dumps({"about": BUILTIN_OVERLAYS[name].replace("`", ""), **tables})


def _targeted(tables: Table, asked: str, parts: Parts) -> Table:
    """Each of its moves, or each flow that it turns on, is made only for those groups."""
    name, labels = base_of(asked), dict[int, list[str]]()
    if name == "distancing":
        raise ShambleError("distancing cannot be aimed at a group. Set a parameter by group.")
    if name == "drift":
        raise ShambleError(
            "drift cannot be aimed at a group. For a path in each, give a parameter by group "
            "under [drift]."
        )
    for label in asked.removeprefix(name).strip("[]").split(","):
        try:
            (axis,) = parts.groups.split(f"[{label}]")[1]
        except ExpressionError as fault:
            raise ShambleError(f"{quoted(asked)} {fault.problem}") from None
        labels.setdefault(axis, []).append(label.strip())
    groups = [*map(",".join, product(*labels.values()))]
    if name == "soldiers" and len(groups) > 1:
        raise ShambleError("soldiers can be sent to one group.")

    def copies(transfer: str) -> list[str]:
        before, end, after = re.split(r"(\w+)", transfer, maxsplit=1)
        return [f"{before}{end}[{group}]{after}" for group in groups]

    if moves := tables["interventions"].get("move"):
        moves = [moves] if isinstance(moves, str) else moves
        tables["interventions"]["move"] = [copy for move in moves for copy in copies(move)]
    else:
        flows = tables["flows"].items()
        tables["flows"] = {
            f"{flow}_{n}": copy for flow, text in flows for n, copy in enumerate(copies(text), 1)
        }
    return tables


def _most_at_risk(parts: Parts) -> str:
    susceptible, values = parts.roles.susceptible, parts.nominal()
    if parts.structure:
        return susceptible[0]
    return max(susceptible, key=lambda name: float(evaluate(parts.starts[name], values)))


def _came_from(parts: Parts, infectious: str) -> str:
    """The susceptible compartment whose cases get to this one soonest."""
    reached = {infectious}
    for _ in parts.starts:
        feeding = [name for name, flow in parts.flows.items() if reached & {*targets(flow)}]
        for name in feeding:
            if name in parts.roles.cases:
                return sources(parts.flows[name])[0]
        reached |= {source for name in feeding for source in sources(parts.flows[name])}
    return parts.roles.susceptible[0]


def _removed(parts: Parts) -> str:
    return next(iter(parts.roles.recovered), "")


def _soldiers(parts: Parts) -> Table:
    """They copy the flows between the largest susceptible compartment and the infectious.

    If nobody in the model fights back, they kill `skill` times as fast as they are bitten.
    """
    first, infectious = _most_at_risk(parts), parts.roles.infectious
    cases = [name for name in parts.roles.cases if first in sources(parts.flows[name])]
    bites, kills = {}, {}
    for name, flow in parts.flows.items():
        rate = _rewritten(parts, flow, {first: Name("army")})
        if name in cases:
            own = {"army" if key == first else key: n for key, n in flow.changes.items()}
            bites[f"army_{name}"] = f"{_sides(own)} : {rate}"
        elif first in flow.rate.names and any(flow.changes.get(kind, 0) < 0 for kind in infectious):
            kills[f"army_{name}"] = f"{_sides(flow.changes)} : skill * ({rate})"
    for name in () if kills else cases:
        for kind in infectious:
            only = {other: ZERO for other in infectious if other != kind}
            rate = _rewritten(parts, parts.flows[name], {first: Name("army"), **only})
            kills[f"army_{name}_{kind}"] = f"{kind} -> {_removed(parts)} : skill * ({rate})"
    return {
        "compartments": {"army": 0},
        "parameters": {"soldiers": 100, "skill": 5},
        "flows": bites | kills,
        "interventions": {"move": f"{first if parts.rules else ''} -> army : soldiers".lstrip()},
    }


def _rewritten(parts: Parts, flow: Flow, changes: Mapping[str, Expr]) -> str:
    """Its rate as a file would have it, where an input is only a name."""
    plain = {parts.scope.meanings[name]: Name(name) for name in parts.inputs}
    return written(substitute(_contracted(flow.transfer.amount, plain), changes))


def _contracted(expr: Expr, names: Mapping[Expr, Name]) -> Expr:
    if expr in names or not isinstance(expr, Call):
        return names.get(expr, expr)
    return Call(expr.operator, tuple(_contracted(arg, names) for arg in expr.arguments))


def _side(terms: Iterable[tuple[str, int]]) -> str:
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in terms if n > 0)


def _sides(changes: Mapping[str, int]) -> str:
    return f"{_side((name, -n) for name, n in changes.items())} -> {_side(changes.items())}"


def _draining(parts: Parts, verb: str, effort: str, target: Callable[[str], str]) -> Table:
    rate = f"{verb}_rate"
    return {
        "parameters": {effort: 0.2, rate: 0},
        "flows": {
            f"{verb}_{name}": f"{name} -> {target(name)} : {rate} * {name}"
            for name in parts.roles.infectious
        },
        "interventions": {"set": {rate: effort}},
    }


def _quarantine(parts: Parts) -> Table:
    return {
        "compartments": {"quarantined": 0},
        **_draining(parts, "quarantine", "quarantine", lambda _: "quarantined"),
    }


def _strikes(parts: Parts) -> Table:
    moves = [f"{name} -> {_removed(parts)} : strike * {name}" for name in parts.roles.infectious]
    return {
        "parameters": {"strike": 0.25, "strike_gap": 2.5},
        "interventions": {"every": "strike_gap", "move": moves},
    }


def _vaccination(parts: Parts) -> Table:
    moves = [f"{name} -> vaccinated : coverage * {name}" for name in parts.roles.susceptible]
    return {
        "compartments": {"vaccinated": 0},
        "parameters": {"coverage": 0.5},
        "interventions": {"move": moves},
    }


def _drift(parts: Parts) -> Table:
    """Each flow that makes cases gains a factor, so it need have no parameter of its own."""
    for name in parts.drifts:
        if any(DRIFT + name in parts.flows[flow].rate.names for flow in parts.infections):
            raise ShambleError(f"This model's transmission drifts already, through {name}.")
    return {
        "parameters": {"transmission": 1, "wobble": 0.1, "drift_step": 7},
        "priors": {"wobble": "halfnormal(0.3)"},
        "drift": {"transmission": {"every": "drift_step", "sd": "wobble"}},
        "flows": _scaled_infections(parts, "drift", "transmission"),
    }


def _distancing(parts: Parts) -> Table:
    return {
        "parameters": {"distancing": 0.3, "distanced": 0},
        "flows": _scaled_infections(parts, "distancing", "(1 - distanced)"),
        "interventions": {"set": {"distanced": "min(distancing, 1)"}},
    }


def _scaled_infections(parts: Parts, overlay: str, factor: str) -> dict[str, str]:
    if not parts.infections:
        raise ShambleError(f"{overlay} acts on the flows that make cases. Name them in [roles].")
    return {name: scaled_flow(parts, name, factor) for name in parts.infections}


def scaled_flow(parts: Parts, name: str, factor: str) -> str:
    flow = parts.flows[name]
    left, right = (_side((end.name, n) for end, n in side) for side in flow.transfer[:2])
    return f"{left} -> {right} : {factor} * ({_rewritten(parts, flow, {})})"


_MAKERS: dict[str, Callable[[Parts], Table]] = {
    "soldiers": _soldiers,
    "quarantine": _quarantine,
    "cure": lambda parts: _draining(parts, "cure", "efficacy", partial(_came_from, parts)),
    "strikes": _strikes,
    "vaccination": _vaccination,
    "distancing": _distancing,
    "drift": _drift,
}
