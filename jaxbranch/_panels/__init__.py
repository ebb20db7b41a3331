"""What a figure of a fit shows, whatever draws it: its panels, their series and their curves."""
