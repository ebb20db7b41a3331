"""What the data determines.

There is one idea here: the interval of a function of the parameters, which holds the values that it
takes where χ² is within Δ of its minimum. A parameter, a prediction, a mean waiting time and a
user's own function are its cases (`quantities`). `profile` finds the ends; `scan` the curves
between them.
"""
