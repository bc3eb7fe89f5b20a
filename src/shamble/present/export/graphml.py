"""The last day of a run on a network, as GraphML."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from shamble.common.files import drafted
from shamble.engines.simulation.replay import Replay
from shamble.present.plots.individual.individuals import final_network


def write_graphml(replay: Replay, path: Path) -> None:
    labels, states, degrees, pairs = final_network(replay)
    names = labels or [*map(str, range(len(states)))]
    compartments = [*replay.model.compartments, "gone"]
    root = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    for key, kind in (("state", "string"), ("degree", "long")):
        SubElement(root, "key", {"id": key, "for": "node", "attr.name": key, "attr.type": kind})
    graph = SubElement(root, "graph", edgedefault="undirected")
    for name, state, degree in zip(names, states.tolist(), degrees.tolist(), strict=True):
        node = SubElement(graph, "node", id=name)
        SubElement(node, "data", key="state").text = compartments[state]
        SubElement(node, "data", key="degree").text = str(degree)
    for index, (a, b) in enumerate(pairs.tolist()):
        SubElement(graph, "edge", source=names[a], target=names[b], id=str(index))
    indent(root)
    with drafted(path) as draft:
        ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
