"""Figures and the HTML page. matplotlib is imported only when a figure is drawn."""
