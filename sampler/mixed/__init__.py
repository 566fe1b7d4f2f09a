"""The one engine: a Gaussian mixed model on liabilities, with a step for each trait type that redraws them."""
