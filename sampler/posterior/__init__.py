"""What is made of the draws: summaries, tables of effects, predictions, comparisons and exports."""
