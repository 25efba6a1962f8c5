"""The calibration studies behind the figures in the manual."""
