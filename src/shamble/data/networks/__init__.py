"""Networks, from lists of links, adjacency matrices and surveys of contacts."""
