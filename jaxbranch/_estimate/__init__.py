"""The search for the best parameters.

A `Space` says what is free. A `Predictor` gives predictions and their slopes from one compiled
program of fixed width, whatever the data's size and whichever parameters are free, bounded or
split. A `Problem` turns them into residuals. `descend` moves many lanes downhill at once, taking
its steps from Gauss–Newton or from an optax optimizer, and `search` runs it from many starts.

The loop runs on the host, where lanes that have finished cost nothing and no shape is compiled in.
"""
