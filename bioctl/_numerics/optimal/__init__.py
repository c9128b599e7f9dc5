"""The parts of `bioctl.optimal_input`."""
