"""What all engines share within a run: stages, interventions, schedules and recording."""
