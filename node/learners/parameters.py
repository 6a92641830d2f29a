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
POOLED_DISSENT_WEIGHT = 0.1  # less for limits such as lines, which a quick trade would shake
AT_REST = 1e-5  # a price that moves less than this has settled

# Late messages.
STRETCH_PER_AGE = 0.8  # about the weight of a node's neighbours; at half, 30 rounds of delay ring
AGE_WEIGHT = 0.05  # 20 rounds even out the jitter, and the rounds in which nothing comes

# After a lie. A sound run must not set these off.
FALSE_PRICE = 1e3  # levels; a limit out of reach takes a price to some tens
LOW_GAIN = 0.05  # a higher one recovers soon enough by itself
CONCORD = 200.0  # drift over dissent; where a trade holds the gain down, they are alike
CONCORD_ROUNDS = 60  # longer than the dissent on a long ring takes to pass through 0
FALSE_SURVEY = 0.05  # of the opening's slopes; an opening less far off only slows the node
SURVEY_EVERY = 16  # rounds between checks; saves time
SURVEY_STRIKES = 3  # checks on end, so that a setting sun is not taken for a false meter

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

# Limits that are out of reach.
LEAST_ROOM = 0.02  # of the excess; a price stops rising when it could buy no more than this
AMPLE_ROOM = 0.25  # the same for a very high price; a limit that can be met leaves at least 1
MOST_ROOM = 1e6  # keeps the mean finite while the excess is 0
ROOM_EVERY = 2  # rounds; saves time
ROOM_WEIGHT = 0.75  # the gate must close within a few rounds, yet hear all the nodes
HIGH_PRICE = 1.5  # levels; each one beyond counts as a gain of 1, which ordinary prices stay under
MOST_SURPLUS = 1e30  # keeps c finite where the level is 0; a false price stays under it
STUCK_GAIN = 0.15  # a low c speeds the trade that follows; it recovers by itself
STALE_LEVEL = 5.0  # times what the prices pay: the plants have left a steep end of their costs
STALE_WEIGHT = 0.5  # such a level is then forgotten in tens of rounds

# Choosing the number of readings.
MOST_SAMPLES = 12  # for the noisiest node; the record keeps room for as many
EXTRA_SAMPLES = 1.7  # the mean, on top of 2, under noise
LEAST_NEED = 1e-3  # noise below this share of the slopes is not worth more readings
MOST_NEED = 1e3  # keeps the mean finite while there are no slopes yet
NEED_WEIGHT = 0.05  # the mean need follows the plants over about 20 rounds

# One reading a round: the dither.
OPENING_ROUNDS = 10  # and 2 a coordinate; the fewest that show slopes, curvatures and lag
LONGEST_OPENING = 100  # more rounds, for a plant that the model does not fit
OPENING_DITHER = 0.2  # shows the plant's scale even from a flat spot
LEAST_DITHER = 1e-3  # its echo must stand out from the bends in a moving load
WIDEST_DITHER = 0.05  # any wider, and it costs more than the noise does
DITHER_PER_ROOT_NOISE = 0.3  # less than a probe's, since it is played
PINNED_DITHER = 0.3  # a unit at its limit needs only the sign of its gradient

# One reading a round: the filter on slopes and curvatures. All are shares of a value's size.
FIRST_SLOPE = 10.0  # the doubt at the start: any slope is believed
FIRST_BEND = 1.0  # a quadratic's curvature is about its slope
FIRST_NOISE = 3e-3  # assumed until it is measured
MISFIT = 1e-2  # of a move: how far a smooth plant is from a quadratic
LARGEST_REVISION = 0.2  # a round, so that a jump of the load is not taken for a slope
SLOPE_DRIFT = BEND_DRIFT = 1e-3  # a round, as fuel prices and the weather change
SLOPE_PER_MOVE = 0.5  # more doubt for each half-width moved
BEND_PER_MOVE = 3.0  # curvatures change more than slopes
OPENING_DOUBT = 0.2  # a round; early fits, made before the lag is known, must fade
LEAST_SIZE = 0.05  # of the fleet's slopes, for a unit that has none now, as sun at night
NEGLIGIBLE = 1e-9  # a slope so much smaller than its surprise is rounding
DOUBT_MEMORY = 0.92  # about a dozen rounds of surprises are searched for a pattern
EXPLAINED = 0.5  # of their variance; chance explains less
ERROR_DOUBT = 0.2  # of the error so found, a round: it is mended in about as many rounds

# One reading a round: kinks.
SMOOTH_BEND = 3.0  # a steeper curvature is taken for a kink
STEEPEST_BEND = 100.0  # and counts as at most this, so that the unit can leave it
LARGEST_TURN = 1.0  # of a slope in one move, since a kink's curvature ends at the kink
KINK_DOUBT = 0.05  # of a kink's curvature, a round; more makes the unit hop about the corner
KINK_FADING = 0.85  # a round, while the unit moves on in one direction

# One reading a round: the noise.
FIT_WEIGHT = 0.25  # the opening judges its fit on the last few rounds
GOOD_FIT = 0.3  # of the readings' changes may stay unexplained when it ends
NOISE_PACE = 0.05  # a round; so the median surprise ignores rare jumps
FIRST_NOISE_PACE = 8.0  # over the rounds so far: quicker at first
LEAST_NOISE = 1e-9  # so that a pace can raise it again

# Lag.
SAME_PLACE = 1e-9  # a point reached that is nearer to the set-point is rounding
LAG_MEMORY = 0.98  # 50 rounds average out the noise, and follow a change of ramp
OPENING_LAG_MEMORY = 0.85  # at first the slopes that it uses are still changing
LEAST_RESPONSE = 0.05  # bounds the dither and the prediction for a plant that hardly moves
DELAY_EVIDENCE = 0.3  # a delay of one round is believed if it cuts the misfit to this share
GAP_FADING = 0.3  # of the response: slower than the plant, so only a lasting gap fades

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
