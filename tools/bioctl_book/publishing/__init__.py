"""What runs notebooks from outside: commands, output folders, Sphinx and LaTeX."""
