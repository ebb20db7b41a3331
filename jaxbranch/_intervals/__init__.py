"""What the data determines.

There is one idea here: the interval of a quantity, which holds the values that it takes where χ² is
within Δ of its minimum. A parameter, a prediction, a mean waiting time and a user's own function
are its cases. The bootstrap is a check of it by other means.
"""
