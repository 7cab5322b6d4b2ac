"""The forecast. These are fitted on every other family of BEEM, and `benchmarks/forecast.py` judges them on the rest.

A slope or a bend is that of the logarithm of a layer's size, with all layers so far as the unit of length.
"""

# Nothing is said before so many layers.
LEAST_LAYERS = 6
# The parabola goes through this share of the layers, or so many, as the means of some stretches.
FITTED_SHARE = 0.2
LEAST_FITTED_LAYERS = 4
MOST_STRETCHES = 32
# It bends down at least so much, and more where it is steep.
LEAST_BEND = 1.0
BEND_PER_SLOPE = 1.0
# Beyond this slope the end may be at any distance.
STILL_GROWING_SLOPE = 3.5
# The range reaches from so many times less than is likely to, up to each slope, so many times more.
LESS = 2.5
MORE = ((-1.0, 4), (1.0, 12), (STILL_GROWING_SLOPE, 30))
# The trend is worked out anew when the layers have become more by one in so many: if it is old, and in any case.
LAYERS_PER_UPDATE = 256
LAYERS_PER_EARLY_UPDATE = 4
