"""What the network and the map share: rules for each person, and runs made one at a time."""
