"""Tracking's constants: shares of a half-width, or of a value's change across one. No units."""

MEMORY = 0.03  # the newest round's weight in a running mean
SMALL = 0.04  # a share that counts as small: of a scale, an excess or a distance
LONGEST = 0.4  # probe or step; shows a plant's scale from a flat spot, and stops a linear cost
REVIEW_EVERY = 4  # rounds; scales and gains change slowly, and this saves time

OPENING_ROUNDS = 10  # that a dither needs beyond a probe's, to show slopes and lag
DITHER = 0.18  # times √noise; less than a probe, since it is played
PINNED = 0.2  # of that dither: a unit at its limit needs only the sign of its gradient
LOW_NOISE = 1e-3  # much less is not worth smoothing, or more readings
LEAST_WEIGHT = 0.25  # of a new reading in its level; with less, a bending load looks like noise
DRIFT = 1e-3  # of slopes and bends in a round, as fuel prices and the weather change
PER_MOVE = 0.5  # their change over a move, beyond a parabola's
PER_OTHER_MOVE = 3.0  # a slope's change as the other coordinates move
OUTLIER = 6.0  # standard deviations
CREEP = 3.0  # the doubt that revisions cast if they keep one direction, over their mean squared
KINK_DECAY = 0.6  # a kink's steep secant is let go slowly, so the steps close in on it
RESPONSES = 16  # that are tried for a plant which does not tell where it stands
GAP_FADING = 0.25  # of the response: slower than the plant, so only a lasting gap fades
MOST_SAMPLES = 12  # for the noisiest node; the record keeps room for as many
EXTRA_SAMPLES = 1.7  # the mean, on top of 2, under noise

STRETCH_PER_AGE = 0.8  # about the weight of a node's neighbours
EPOCH = 512  # rounds between two timings of the graph, and so the longest time measured
SETTLED = 1e-6  # a pulse that changes by less in a round has spread
QUICK_MIXING = 15.0  # rounds; a graph that spreads a pulse as soon needs no momentum

INTEGRAL_GAIN = 1.7  # with every node free to move, the loop is stable below 2
LARGEST_PUSH = 0.25  # of the price level a round, so that one bad reading is no spike
RELIEF = 0.4  # of the integral gain, given up under strain
LEAST_STRETCH = 1 / 6  # of the stretch, kept under strain; with less, a long delay rings
JOINER_STEP = 0.007  # so gentle that the others can make way
PULL = 0.004  # towards the decision's mean, whose memory is as long
