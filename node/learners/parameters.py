"""Every parameter of tracking, with its reason. The automatic steps share the last two groups.

None has a unit: lengths are shares of a coordinate's half-width, and prices shares of the price
level. So no plant needs other values.
"""

# The price.
INTEGRAL_GAIN = 1.7  # with every node free to move, the loop is stable below 2
LARGEST_PUSH = 0.25  # of the price level a round, so that one bad reading is no spike

# The step.
LONGEST_STEP = 0.5  # a linear cost has no curvature to stop it
JOINER_STEP = 0.007  # a node that joins late moves gently, so that the others can make way
JOINING_ROUNDS = 150  # at that pace, enough to go from the centre to an end
MOST_HASTE = 3.0  # the stiffness assumes that all nodes move; few do near the optimum
HASTE_GROWTH = 1.05  # while a coordinate keeps its direction
HASTE_CUT = 0.5  # when it turns, which shows an overshoot

# The gain on c, for graphs that mix slowly.
LEAST_GAIN = 1e-3  # so that it can recover within a few hundred rounds
GAIN_RATE = 0.01  # a round; much slower than the loop that it tunes
GAIN_MEMORY = 0.1  # averages out the dissent that a redrawn graph causes
DISSENT_WEIGHT = 0.3  # against drift: balance matters more than agreement
AT_REST = 1e-5  # a price that moves less than this has settled

# A node's part in the price level.
SCALING_ROUNDS = 100  # at first each round adds to the level, as the nodes are far from home
SCALE_EVERY = 4  # later, rarer rounds save time
SCALE_WEIGHT = 0.04  # so the level follows the plants over about 100 rounds
DEAREST = 3.0  # a unit dearer than this many prices, such as load shedding, counts as that
SHARE_DECAY = 0.98  # that limit comes in gradually, as there is no price at first
LEAST_SHARE = 0.02  # and never fully, or a price of 0 would stay there

# The model of the plant.
WIDEST_PROBE = 0.4  # shows the plant's scale even from a flat spot
WIDEST_ROUNDED_PROBE = 0.1  # a domain that is no box is shrunk by the probe, at a cost
LEAST_MOVE = 1e-8  # a secant over a shorter move is rounding
CURVATURE_DECAY = 0.6  # a kink's steep secant is let go slowly, so the steps close in on it
SLOPE_TOLERANCE = 0.02  # slopes with more noise than this share are averaged over rounds
LEVEL_TOLERANCE = 1e-3  # the same for g, as a share of its slope
LEAST_LEVEL_WEIGHT = 0.25  # more smoothing of g would make the price loop ring

# NEW
LEAST_ROOM = 0.02
LEAK = 0.0
MOST_ROOM = 1e6
ROOM_EVERY = 2
ROOM_WEIGHT = 0.75
MOST_SAMPLES = 12
EXTRA_SAMPLES = 1.7
MOST_NEED = 1e3
LEAST_NEED = 1e-3
NEED_WEIGHT = 0.05
OPENING_ROUNDS = 10
OPENING_DITHER = 0.2
LEAST_DITHER = 1e-3
WIDEST_DITHER = 0.05
DITHER_PER_ROOT_NOISE = 0.3
GAP_FADING = 0.3
FIRST_SLOPE = 10.0
FIRST_BEND = 1.0
FIRST_NOISE = 3e-3
MISFIT = 1e-2
LARGEST_REVISION = 0.2
SLOPE_DRIFT = 1e-3
SLOPE_PER_MOVE = 0.5
BEND_DRIFT = 1e-3
BEND_PER_MOVE = 3.0
NOISE_PACE = 0.05
FIRST_NOISE_PACE = 8.0
LEAST_NOISE = 1e-9
NEGLIGIBLE = 1e-9
LAG_MEMORY = 0.98
LEAST_RESPONSE = 0.05
SAME_PLACE = 1e-9
DOUBT_MEMORY = 0.92
SMOOTH_BEND = 3.0
KINK_DOUBT = 0.05
EXPLAINED = 0.5
ERROR_DOUBT = 0.2
DELAY_EVIDENCE = 0.3
KINK_FADING = 0.85
LONGEST_OPENING = 100
OPENING_LAG_MEMORY = 0.85
OPENING_DOUBT = 0.2
GOOD_FIT = 0.3
FIT_WEIGHT = 0.25
LEAST_SIZE = 0.05
PINNED_DITHER = 0.3
STEEPEST_BEND = 100.0
LARGEST_TURN = 1.0
HIGH_PRICE = 3.0
STALE_LEVEL = 5.0
STALE_WEIGHT = 0.5
# END
# The noise.
NARROWEST_PROBE = 1e-4  # close to a derivative, yet far above float64's rounding
PROBE_PER_ROOT_NOISE = 2.0  # balances the noise, which falls with the probe, against its bias
NOISE_EVERY = 64  # rounds; measuring one point twice costs that round's slope
NOISE_MEMORY = 8  # of those repeats: enough for a spread, and short enough to follow it
ROUNDING_NOISE = 5e-4  # taken for a reading that a narrow probe does not move

# The price level.
BORROWED_WORTH = 0.01  # a plant with no cost of its own still feels the other prices
LEAST_WORTH = 1e-30  # where no loss has a slope, any price level serves but 0
LEAST_REACH = 1e-150  # keeps the level finite for a constraint that no node can move
