"""What a fit gives: tables, predictions, inference, plots and files."""
