"""Other samplers, each given rankmerit's data and model, and timed beside it."""
