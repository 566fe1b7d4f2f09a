"""A mating plan: how much to use each sire, and then which dams he gets."""
