"""What the network and the map share: rules, interventions, and a batch of separate runs."""
