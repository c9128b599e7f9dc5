"""The parts of `bioctl.RecedingHorizon`."""
