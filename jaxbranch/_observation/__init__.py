"""What an experiment would measure: observables under its conditions, over its batch."""
