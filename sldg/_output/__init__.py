"""Tables, plots and files for other programs."""
