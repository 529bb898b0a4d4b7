"""Every size limit of the search in time, with its reason."""

import numpy as np

MAX_TREES = 6  # routes that get a quick search; each costs about a second
FINE_TREES = 2  # of those, the best get a finer one

# A table keeps the plans that are best for their time. Joining two costs the product of their sizes, and
# each plan that is kept costs a series in time.
QUICK_TABLE = 14
FINE_TABLE = 96
FINE_PLANS = 2400  # in all the tables of one route, so that unlike hops take no longer than like ones
SLOWEST = 2.5  # times the quick search's best delivery: slower parts cannot raise a rate
MAX_CHECK_ROUNDS = 4  # each can double the links, so this reaches 16 copies
MAX_SPLIT_HOPS = 10  # on a route up to this long, every order of swaps is tried
MAX_SPLIT_LIKE_HOPS = 16  # the same where all hops are alike, so that there is one table for each length
SHORT_STRETCH = 4  # on longer routes, longer stretches are only halved: the work is then linear
MAX_SPLIT_BRANCHES = 4  # of a tree, whose subtrees double with each
MAX_HOLDERS = 6  # a state has 2 to this power of correlations
# Cut-offs that are tried at first, in mean times of the slower input. Tuning fills the gaps.
CUTOFFS = np.array([np.inf, 2.8, 2, 1.4, 1, 0.7, 0.5, 0.35, 0.25, 0.17, 0.1, 0.05, 0.02])
LEAST_SUCCESS = 1e-3  # of a stage's tries; rarer ones are too slow to pay

# Ticks of the clock in a mean wait. The error is about a sixth of the inverse square.
SEARCH_TICKS = 12
TUNING_TICKS = 48
TUNED_PLANS = 8
TUNING_STEPS = (1.4, 1.15, 1.05, 1.02)  # factors on a cut-off
TUNING_WORK = 6000  # series in time, for all of those plans: about five seconds
SCORED_PLANS = 3  # the scorer has the last word on so many, as the model leaves out T1, places and routing
SCORER_WORK = 1500  # stages that the scorer runs while it tunes one protocol
MAX_SCORER_RUNS = 60
LEAST_JOINT_SWAP = 0.3  # swaps that all work less often than this are not tried as one stage

# Blocks for one hop, from the strategies for one run.
BLOCK_STRATEGIES = ("circuits", "trees")
MAX_BLOCK_PAIRS = 4  # longer blocks fail too often as one stage, and trees of checks take over
BLOCK_SUCCESS = (0.001, 0.1, 0.5)
BLOCK_EFFORT = 0.1
MAX_BLOCK_KINDS = 2  # hops of further kinds reuse those blocks
ONE_RUN_EFFORT = 0.25  # for targets that the tables cannot make
MARGIN = 2e-4  # of the time and of the error, kept from max_time and min_fidelity: the tuning clock's error
