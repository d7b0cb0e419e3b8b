"""The constants of the encoder's decisions, by the module that makes them. None of them is part of the format.

A compiled search keeps its own at the top of its module, so that changing one recompiles only that search.
"""

ERROR_WINDOW = 0.935  # of the allowed squared error: a result may be up to 0.29 dB better than asked
SIZE_WINDOW = 0.972  # of the allowed bytes: a little inside the promised 3%
WORST_FRAME = 1.98  # no frame's squared error may be more than this times the target's: just inside 3 dB


class LiveGroup:
    """gop.py: a low-latency group cannot be coded twice, so its first frame decides between lossy and lossless."""

    LOSSLESS_MARGIN = 1.25  # lossless is taken up to this many times the lossy size, since it may predict better later
    LEARNING_BYTES = 64  # what only a lossless first frame spends, on its table and on untrained models
    RESTART_COST = 1.0  # once it has cost this many lossy first frames more, a lossy group takes over
    RESTART_RETURN = 2  # if the frames left should save this many times what its intra frame adds


class MethodChoice:
    """method_choice.py: segments, or the predictive method."""

    FINEST_ERROR = 2**-18  # of the range; the segments' 22-bit codes cannot promise less
    MIN_ERROR = 1e-30  # nor less than this, which is the smallest span that they resolve
    MIN_INTEGER_BOUND = 2  # a tighter bound on whole numbers is nearly lossless, where the predictive method wins
    NOISY_BPP, NOISY_SPARE_BITS = 0.2, 512  # a first frame below this size is not worth a predictive trial
    SIZE_EXPONENT = 0.6  # on target, a first frame's size would change by its squared error's ratio to this power
    ERROR_SHARES = 0.3, 2.0  # of the target; beyond these the error comes from a few merges, and says little of size
    # The predictive first frame over the segments' one. Between these, the first frame is no guide, and both methods
    # code the whole packet. Motion compensation often helps the segments by much, and the predictive method has none.
    CLOSE_RATIOS = 0.6, 1.15
    DENSE_BPP = 0.5  # above this, blocks are slow to search, and do not make up in later frames for losing the first
    DENSE_MARGIN = 1.02  # by which the predictive method may be larger than such blocks, since it decodes sooner
    SMALL_PACKET, LEAST_SMALL_RATIO = 1 << 18, 0.1  # in samples; it is quickly coded twice, unless it is noise
    MIN_CHANGED_SHARE = 0.2  # the upper ratio grows as fewer samples change, down to this share: those alone cost bytes
    SAMPLED_ROWS = 16  # one row in this many tells that share
    NOISE_JUMP = 3  # a heavy frame this many times the packet's lightest is of another kind, and may get its own group
    HEAVY_BPP, HEAVY_SPARE_BYTES = 1.0, 64  # a later frame above this size may be noise,
    HEAVY_GROWTH = 2  # if it is also this many times the first one's


class TinyPacket:
    """gop.py: tighter targets are tried on a small packet of few bytes."""

    BYTES = 1024
    FACTOR, MAX_TRIALS = 3**-0.5, 3  # each trial's error over that of the one before
    HOPELESS, LUCK_BYTES = 1.2, 48  # the trials end at one that is this many times the best size, and this much more


class Halving:
    """gop.py: a short or small group is also coded as two."""

    LITTLE_GAIN = 0.7  # if its later frames take at least this share of the first one's bytes
    CLOSE = 1.02  # halves within this of the whole are halved again


class PacketOverhead:
    """segments.py: the bytes of a `bpp` target that the frames' streams cannot use."""

    TAG, TAGGED_FRAMES = 2, 16  # a tag is stored only where it changes, which is for about this many frames
    SEVERAL = 5  # in a packet of several frames: the tail's length, and a few changes of which streams a record has
    TAIL = 6  # the tail's checksum, and more of its length
    PAPER_RECORD = 7  # a record's flags and its streams' lengths


class Modes:
    """mode_decision.py, trials.py and rate_control/controller.py: which modes get a trial.

    Sizes are relative to the frame's estimated intra size.
    """

    PROBE_FRAME = 2  # near enough to show whether prediction works at all
    CLEAR_GAIN = 0.7  # an inter frame below this needs no intra trial
    SOFT_CLEAR_GAIN = 1.3  # the same for blocks, which can do without prediction one by one
    ANCHOR_CLEAR_GAIN = 0.9  # and for the end of a mini-GOP, which a base layer often serves better than its reference
    LIKELY_INDEPENDENT = 0.85  # after a larger probe, that trial starts before it is known to be needed
    SURE_RAMPS = 0.6  # of the edges; with more, an early probe takes it that blocks win
    INDEPENDENT_ANCHORS = 0.7  # after a larger probe, blocks that had no rival code such frames with no reference
    INDEPENDENT_BONUS = 0.03  # the share of its bits that a frame may lose by doing without references
    CLEAR_LOSS = -0.25  # with a lower gain in the probe, blocks are not predicted at all
    EXHAUSTIVE_FACTOR = 0.6  # lowers that threshold for the exhaustive preset
    SIZE_EXPONENT = 0.4  # a frame's size goes with lambda to minus this power
    REFERENCE_BONUS = 0.3  # the share of its bits that a hybrid first frame may lose, since others are predicted better
    SECOND_REFERENCE_BONUS = 0.6  # the same for a second coding of a group whose segments found nothing to predict
    FLAT_LAYER = 2  # unpredicted frames refer to this layer or lower, for about 1% in bytes; layer 1 costs 2%
    FLAT_FROM_BYTES = 800  # intra frames this large can afford to name distant references, and to take their models
    FLAT_UP_TO_RAMPS = 0.45  # of the edges; with more, predicted blocks may win even in a group of hard edges
    MIN_COST_SHARE = 0.01  # keeps the estimated intra size finite when prediction is perfect

    # An inter mode stays on trial up to (probe's distance) / (BREAK_EVEN - GAIN_WEIGHT * gain) ** EXPONENT frames.
    # A probe that only ties with intra so allows about half its own distance, and a clear gain allows any.
    BREAK_EVEN, GAIN_WEIGHT, DISTANCE_EXPONENT, MIN_DIVISOR = 1.25, 1.5, 3, 0.1

    # A warped frame gets a trial if its references miss less than the probe's did * exp(BY_GAIN * gain) + SPARE.
    MISS_BY_GAIN, SPARE_MISS = 2.0, 0.1
    HOPELESS_MISS = 0.6  # a probe that misses more is not warped, and other frames then are only below CLEAR_MISS
    CLEAR_WARP_GAIN = 0.2  # over every other mode in the probe; with more, a small warped frame needs no rival
    SURE_WARP_GAIN = 0.35  # over intra; with more from a moving camera, the probe tries no block motion
    CLEAR_MISS, WARPED_CLEAR_GAIN = 0.15, 1.5  # below the first, the second takes the place of CLEAR_GAIN
    FAR_WARPED_CLEAR_GAIN = 1.0  # takes its place above that miss, after a clear gain in the probe
    SURE_MISS = 0.05  # below this it does so whatever the probe showed

    # A warped frame takes about three times as long to decode as an intra one. Up to this layer, and from this distance
    # to its reference, the frames after it can only wait, so it is charged this share of its bits more.
    UPPER_LAYER, UPPER_DISTANCE, UPPER_WARP_CHARGE = 2, 4, 0.25

    LEAST_DETAIL = 1e-4  # for each sample; even a smooth frame has some error
    FEW_SAMPLES = 1 << 15  # such a frame is coded so quickly that every inter mode is probed
    SKIP_BONUS_BITS = 64  # what skipping may cost, for the flicker that it prevents
    OUTLINE_BITS = 1  # of a skip map, for each tile side; among blocks, which skip cheaply too, the map saves none
    SMALL_FRAME_BYTES = 400  # in a smaller frame any static area is worth a trial
    FLAT_SPREAD = 0.25  # in sqrt(lambda); a static area that varies less, such as a sky, has nothing to flicker
    MIN_DETAIL_SHARE = 0.03  # a flat static area still gets a trial if it holds this much of the frame's detail


class Stills:
    """still_search.py and mode_decision.py: the thorough searches of a single picture."""

    RIDGES = 8.0, 25.0, 100.0  # steep planes need a low one; a high one keeps ragged regions from posing as slopes
    COARSE_OFFSETS, COARSE_RIDGE = (2, 4), 25.0  # for base layers that leave much to the blocks; then the next offsets
    MIN_SHARP_BYTES = 300  # a smaller picture cannot repay the syntax of blocks


class Tracking:
    """geometry/: finding the camera. A misfit runs from 0 for a perfect match to 1."""

    NOISE = 0.065  # in sqrt(lambda): how far a flat surface may miss
    PRECISION = 3  # of a pose, as `Lens` states it
    FOCAL = 0.7  # the first guess, in the frame's longer sides
    NEAR_SHARE = 0.1  # of the pixels are nearer than the lens's unit
    BACKDROP_SHARE = 0.05  # more pixels than this at one end of a range of depths are no real surface
    LOST_OFFSET = 0.25  # of the range: the first guess at the nearest depth, if the values start at 0
    PAIRS, LONG_SPAN = 2, 4  # pairs of frames to calibrate on, and their distance in the second round
    STATED_BIAS = 0.8  # favours the metadata's intrinsics
    HUGE, RIGID_TOLERANCE = 1e9, 0.01  # for numbers in the metadata

    STILL_MISFIT, STILL_BIAS = 0.02, 0.9  # the camera stands still below the first, or unless a motion beats the second
    CLEAR_GAIN, FINE_LEVELS = 0.7, 1  # a start that beats standing still by this needs only the finest levels
    LOST_MISFIT, SEED_LEVELS, SEED_SHIFT = 0.3, 2, 0.1  # above this, sideways starts are tried on the coarsest levels
    HOPELESS_MISFIT = 0.5  # of neighbouring frames; above it, only poses from the metadata are followed up
    CHOICE_LEVELS = 3  # references are compared on this level from the coarsest
    CHOICE_GAIN = 0.75  # other references must miss less than this share of what the usual ones do


class Parts:
    """geometry/part_search.py and box_search.py: finding what moves by itself. Gains are estimated bits."""

    TRIAL_SPAN, TRIAL_PERIOD = 2, 8  # of the pairs of frames that decide whether a packet is searched
    SIDE = 4  # of the squares that give two points each, in pixels of the finest level
    EDGE_BITS, FLAT_BITS = 0.5, 0.005  # that a match saves, for each pixel of contour and of surface
    HALF_EDGE = 30.0  # in the pair's noise: a step of this height counts as half an edge
    MIN_GAIN, BOX_BITS = 110.0, 15.0  # about what a part costs, and a change of its box
    MIN_EVIDENCE = 22.0  # the search ends when less has vanished,
    MAX_FAILURES, TRIAL_FAILURES = 6, 3  # or after this many seeds in vain
    SEED_SQUARES, MIN_SEED = 4, 10.0  # the side of the areas that may give a seed, and what must have vanished there
    SEED_REACH, SEED_DEPTH = 5, 0.12  # its width in squares of the level, and its depth as a share of its distance
    REACH, SHIFT_NOISE = 20, 8.0  # of the search for its shift, in pixels of the level; its tolerance, in noise
    ROUNDS = 3  # of fitting the motion and then the box
    RIDGE = 0.02  # the cost of a squared step of motion, against the weighted squared misses
    SIZE_BITS = 0.2  # that each row, column or slice of a box must gain
    SQUARE_MARGIN, SLICE_MARGIN, MARGIN_BITS = 1, 4, 3.0  # how far a box is widened, and what that may lose


class FrameCoding:
    """frame_search.py and its searches: the quantiser steps and lambdas that follow from a frame's lambda."""

    SEGMENT_QSTEP, HYBRID_QSTEP = 4.0, 3.5  # in sqrt(lambda)
    MAX_SHARP_BOUNDARY = 2.5  # times the frame's lambda, however coarse a SHARP frame's values: blocks blur edges
    # A base layer's lambda is 2 to this power times the frame's, for depth and for flow. In depth it only places the
    # edges. Flow is smoother between them, so it pays to follow that too.
    BASE_LAYER_OFFSETS = 5, 3
    MIN_RAMP_HEIGHT = 0.5  # in sqrt(lambda); a lower ramp is not worth a contour, and is not hardened
    GUIDE_LAMBDA_FACTOR = 50  # a guide's error matters far less than a prediction's, so its motion gets fewer bits
    DOUBTFUL_RESIDUAL, RESIDUAL_BYTE_BITS = 40, 6  # a warped frame's smaller residual must gain this for each byte
    SELECTION_LAMBDA = 0.5  # of the frame's; a wrong surface also spoils the residual around it


class Noise:
    """segmentation/search.py and segments.py: a frame with many curved pixels keeps fewer boundaries."""

    CLEAN_SHARE = 0.09  # of the pixels; edges and creases alone can curve so many
    CRACK_BITS, MAX_CRACK_BITS = 50, 4.0  # that a crack is charged besides, times the share above that
    FAST_MODEL_SHARE, PER_SQUARED_RMSE = 0.13, 20  # a lone frame with more, at this lambda, takes the fast models


class FirstLambda:
    """rate_control/controller.py: the first guess at lambda, and its correction from the first frame."""

    PER_SQUARED_RMSE, PER_SQUARED_BOUND = 60, 1.25  # typical of piecewise smooth depth
    SOFT_SHARE = 0.33  # of the first of these; soft frames keep a floor of noise, which leaves less of the budget
    RANGE_SHARE_AT_1_BPP, MAX_BPP = 1e-3, 8  # sqrt(lambda) goes with the range over the bits a pixel
    MIN_IN_CODES = 16  # the smallest quantiser step would not resolve a lower lambda
    ROUGH_WINDOW = 0.6, 1.4  # of its share of the budget; outside it, the first frame is coded again before the probe
    CLOSE_WINDOW, MAX_CORRECTIONS = (0.8, 1.15), 2  # the same once it is known that others depend on it
    SOFT_ROUGH_WINDOW, SOFT_CLOSE_WINDOW = (0.4, 2.5), (0.75, 1.25)  # blocks are dearer, and follow lambda smoothly

    # Dependence, from 0 to MAX, is GAIN * (NO_GAIN - the probe's size over its intra size).
    DEPENDENCE_GAIN, DEPENDENCE_NO_GAIN, MAX_DEPENDENCE = 2, 0.8, 1.1

    # For blocks it is LEAST + GAIN * (1 - that ratio): even a frame that saves no bits inherits some of its error.
    SOFT_LEAST_DEPENDENCE, SOFT_DEPENDENCE_GAIN = 0.35, 0.6

    DOUBTFUL_GAIN = 0.8  # of its estimated intra size; a larger packet is coded with intra frames too
    UNSURE_PROBE_BYTES = 400  # blocks are doubted only in smaller frames, where luck can decide the probe
    QUICK_SAMPLES = 1 << 20  # in a packet with more, a clear gain by warping is trusted over that estimate
    BOUND_STEP, MAX_BOUND_STEPS = 0.7, 4  # of log lambda, for a bound alone; the size is flat near its minimum

    LIVE_STEP = -0.5, 0.8  # limits the change of log lambda from one live frame to the next
    LIVE_DRIFT = 3.0  # a still scene's error does not follow lambda, which must not run away meanwhile


class Allocation:
    """rate_control/allocation.py: how lambda and the budget are spread over the temporal layers."""

    LAYER_OFFSETS = -1.8, -1.0, -0.45, -0.1, 0.2, 0.6  # of log lambda: frames that others depend on get more bits
    FULL_HIERARCHY = 4  # halvings; a packet with fewer gets a share of those offsets
    ERROR_SLOPE = 0.22  # of a frame's log error against its offset; small, since it inherits its references' error
    DETAIL_EXPONENT = 0.7  # at one lambda, a frame's error goes with its detail to this power
    SIZE_DECAY = 0.45  # each layer's frames are smaller by this share, at full dependence
    LOG_LAMBDA_RANGE = 2.8, 36.0  # in squared codes: about the range that the QP covers

    # A frame above WORST_FRAME is coded again, with log lambda lower by STEP + SLOPE * its log excess.
    RETRIES, RETRY_STEP, RETRY_SLOPE = 8, 0.2, 2.5


class Secant:
    """rate_control/secant.py: one step of the search for lambda. Slopes are of log spending against log lambda."""

    SIZE_SLOPE, ERROR_SLOPE = -0.4, 0.62  # typical values, used until two trials measure one
    SOFT_ERROR_SLOPE = 0.5  # soft frames keep a floor of noise, so their error follows lambda less
    SOFT_RISING_SLOPE = 0.7  # but those well below their budget may have no such floor
    SLOPE_RANGE = 0.2, 1.5  # of the typical slope; a measured one outside it is noise
    MAX_STEP = 3.0  # of log lambda, beyond which no slope holds
    BRACKET_MARGIN = 0.1  # of a bracket, by which each step at least shrinks it
    MIN_SPENT_SHARE, TINY = 1e-3, 1e-300  # keep the logarithm of a miss finite


class LiveBudget:
    """segments.py and rate_control/passes.py: a low-latency frame hands on what it leaves of its budget.

    Shares are of one frame's own.
    """

    MAX_CARRY = 0.9  # that a frame may take over: inside WORST_FRAME, and no great burst of bytes
    SLACK = 0.8  # of the window of the group's budget so far, which may stay unspent
    MAX_RETRIES = 2  # for spending too little, since each delays the frame
    FAR_BELOW, FAR_RETRIES = 0.8, 6  # more for a wide miss: near the noise, size rises steeply as lambda falls


class Landing:
    """rate_control/passes.py: meeting the budget of one frame, or of a packet. Distances are in log lambda."""

    EVEN_FRAMES = 12  # in a shorter packet one frame bears each correction, so less unevenness is allowed
    MAX_TRIALS = 20  # of a single frame
    STUCK_TRIALS, STUCK_DISTANCE = 3, 3  # equal results this far apart show that lambda has no effect
    JUMP_WIDTH = 0.06  # a bracket this narrow that has not landed lies across one merge
    KEEP_BOUNDARIES = 0.1  # in log spending; for a larger miss after a thorough search, new boundaries are tried too
    MAX_BOUNDARY_OFFSET, VALUE_TRIALS = 0.8, 5  # how far the values' lambda may move alone, and in how many trials
    FINEST_WIDTH = 0.004  # the same for the values alone, where nothing is left to try

    BATCH = 2  # frames coded in parallel; it must not depend on the machine, since it shapes the file
    LEAF_WAVES = 3  # each wave corrects the ones before, at the price of waiting for them
    MEMORY = 0.5  # the weight of earlier waves in the estimate of how the frames follow their shares
    MAX_CORRECTION = 1.5  # a wave further from the others would make the quality uneven
    MAX_PASSES = 8  # over the whole packet at one lambda; error that moves in jumps needs the last of them
    NEAR_MISS = 0.03  # in log spending, for each pass so far; leaves alone may make up a smaller miss
    RETREAT_STEPS = 0.15, 0.5, 1.5  # below the lowest lambda tried; the predictive method is the last resort
    SAME_SIZE = 0.002  # passes that differ by less than this share show that lambda has no effect

    LEAF_SLOPE_FACTOR = 0.8  # a leaf's references stay as they are, so it follows lambda less
    LEAF_ROUNDS = 8  # beside one for every batch of leaves
    MAX_LEAF_SHARE = 0.2  # of a batch's spending; a larger miss is spread over more leaves
