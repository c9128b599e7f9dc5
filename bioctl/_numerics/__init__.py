"""Solvers, bookkeeping and checks of input, written for a maintainer. Nothing here is public."""
