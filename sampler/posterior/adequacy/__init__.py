"""Whether the model fits the records, and how to mend it where it does not. `checking` runs the checks.

All rest on one fact. If the model is right, the residuals and effects of any one posterior draw are distributed as the
model says they are, whatever the design. So no check needs a second fit.
"""
