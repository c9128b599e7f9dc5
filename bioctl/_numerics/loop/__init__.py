"""The parts of the loop that `bioctl.simulation.run` drives."""
