"""Measurements of speed and of coverage. They run from the checkout, outside CI."""
