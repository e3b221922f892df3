"""The tuned numbers of the blend, each with its reason.

They trade accuracy against time and size, and act only while fitting, so a change here
leaves stored models alone. The few numbers that prediction depends on stand beside the
fitted records instead, and must never change. An "entry" is one element of an array.
"""

from dataclasses import dataclass, replace

# ---- Effort: what the number of rows decides ----

# Up to here every member is cheap, so most are fitted without a trial.
SMALL_ROWS = 5000
# Above this, time comes first: rougher members, and stricter trials.
LARGE_ROWS = 20_000
# Above this, two folds are enough, as half of the rows teach nearly as much as all.
# The second number is for more than FEW_CLASSES classes, which need more rows.
HUGE_ROWS, HUGE_ROWS_OF_MANY_CLASSES = 70_000, 100_000
FEW_CLASSES = 4
# Each fold costs a fit, and three keep about 99% of what five would, or 98% with many
# classes. A table of up to this many rows gets five, as it needs every row.
FIVE_FOLD_ROWS = 100
# A forest sees few of a huge table's rows. It is tried there only with more classes
# than this, which boosting's shared trees separate slowly.
FOREST_CLASSES = 10
# Up to here, the levels of a false code cost accuracy, and a trial of them is cheap.
CODE_TRIAL_ROWS = 10_000
# With more observations than this in the mean row, a table is one of counts.
COUNTED_OBSERVATIONS = 2
# The stored size of all the members, and what each gets even if that is used up.
MODEL_BYTES, LEAST_MEMBER_BYTES = 13_000_000, 500_000
# Rows are scaled and scored this many at a time, to bound the working memory.
BATCH_ROWS = 4096
# Scales and bins need only a sample of the table, of about this many entries.
SAMPLE_ENTRIES = 1_000_000
# A small table of no more columns than this gains nothing from a second thread of BLAS.
ONE_THREAD_COLUMNS = 100
# A prediction of fewer rows than this leaves BLAS alone.
LEAST_LIMITED_ROWS = 50

# ---- Pooling the members' scores ----

# The pool has few parameters, so it is fitted on about this many scores, with the
# number of rows kept in this range.
POOL_ENTRIES, POOL_ROWS = 100_000, (2000, 20_000)
# The most steps of its descent. It nearly always converges sooner.
POOL_STEPS = 100
# A light penalty on the members' weights keeps them finite on separable data.
POOL_RIDGE = 0.02
# A few rows of a rare class can favour one member by luck, so a firm penalty spreads
# the weight over all. It fades past this total weight, which clean data need, and as
# the classes grow even.
FIRM_POOL_RIDGE, FIRM_POOL_TOTAL = 10, 2
# A member with a smaller share of the blend is not worth its time and room.
LEAST_SHARE = 0.02
# For a number: weights may undo the members' shrinkage, but on a few rows they could
# grow without bound.
MOST_TOTAL_WEIGHT = 1.5
# A y with heavy tails is fitted whole and clipped, and the error on all of y chooses.
# A near tie there is a few rows' luck, so the error on the clipped y counts this much.
BULK_WEIGHT = 0.05
# Coupling has a parameter per pair of classes, so it needs few classes and many rows.
COUPLING_CLASSES, COUPLING_ROWS = 64, 200
# It is kept only if its held-out gain exceeds this many standard errors.
COUPLING_Z_SCORE = 2
# Judging a trial takes three fits of the pool, so it uses at most this many scores.
TRIAL_ENTRIES = 30_000
# The relative gain that a trial must show. On a large table a third member takes
# seconds, so it must show the second, larger gain.
TRIAL_GAIN, COSTLY_TRIAL_GAIN = 0.004, 0.02

# ---- Scaling, for the linear and kernel members ----

# Pairs (tail, reach): cut that share off each end of a column, and clip at `reach`
# times the remaining range beyond it. The first pair limits extrapolation, the second
# tames a few outliers, and the third tames many that are absurdly far.
FENCES = (0, 1), (0.01, 3), (0.2, 100)
# One-hot features per categorical column, and the range that their total is kept in.
# The linear member's time grows with the square of that total.
LEVELS_PER_COLUMN, ONE_HOT_FEATURES = 4, (256, 1024)
# Sparse columns within these powers of two of the usual size keep their proportions,
# which a TF-IDF weighting chose on purpose.
KEPT_EXPONENTS = -3, 2

# ---- The linear member ----

# With more features, the matrix X'X is too slow to factorise, and `wide` takes over.
NARROW_FEATURES = 1100
# The multiplications that summing X'X may take. Further rows are left out.
MOMENT_WORK = 5e9
# The error is flat near the best penalty, so a coarse search does: steps by this
# factor, at most this many.
PENALTY_FACTOR, PENALTY_STEPS = 6, 7
# The held-out rows, and their scores, that are enough to compare two penalties.
PENALTY_ROWS, PENALTY_ENTRIES = 6000, 1_000_000
# The penalty search may cost as much as one fold of this many features.
PENALTY_FEATURES = 500
# An iteration stops when the held-out error has fallen by less than its tolerance
# over this many steps. One step alone is too noisy to judge by.
PATIENCE = 3
# The relative fall of a held-out error that is worth more work.
TOLERANCE = 1e-3
# The multiplications of one step of the logistic regression, which limit its rows.
LOGISTIC_WORK = 6_000_000
# On fewer rows a feature than this, it would lose to LDA on all the rows.
LOGISTIC_ROWS_PER_FEATURE = 20
# It starts from LDA, which is close, so it gets few steps and a looser tolerance.
LOGISTIC_STEPS, LOGISTIC_TOLERANCE = 25, 2e-3
# The coefficients that a wide member stores. A sparse one takes twice the bytes.
WIDE_COEFFICIENTS = 1_600_000
# The entries of its table, and of each working array. These bound its memory.
WIDE_ENTRIES, WIDE_WORKING_ENTRIES = 20_000_000, 2_000_000
# Its most steps, and the held-out rows that choose how many. Stopping early does most
# of the regularising, so its penalty is a fixed multiple of a row's squared length.
WIDE_STEPS, WIDE_HELD_ROWS, WIDE_RIDGE = 60, 4000, 0.5
# The power of the inverse document frequency. Under 1, rare words count a little less.
RARITY_POWER = 0.75

# ---- The kernel member ----

# One centre for so many rows, within this range. Time grows with their square.
ROWS_PER_CENTRE, CENTRES = 25, (400, 800)
# Wide rows get fewer centres, to store at most this many numbers, but never under 20.
KERNEL_ENTRIES, LEAST_CENTRES = 600_000, 20
# It learns from this share of the rows, within this range: so few centres need no more.
KERNEL_ROW_SHARE, KERNEL_ROWS = 1 / 8, (20_000, 100_000)
# A trial has under a tenth of the cost of the full fit.
TRIAL_CENTRES, TRIAL_KERNEL_ROWS = 150, 10_000
# Bandwidths, as multiples of the mean squared distance between rows. The wide one
# suits a smooth target.
BANDWIDTH, WIDE_BANDWIDTH = 0.5, 4
# Trying it doubles the time, so classes get it only up to this many rows, and nothing
# gets it from this many stored numbers a centre.
WIDE_KERNEL_ROWS, WIDE_KERNEL_ENTRIES = 700, 1000
# Where the search for the penalty starts, at a bandwidth of 1. Being near saves steps.
KERNEL_RIDGE = 0.05

# ---- Binning, for the tree members ----

# The edges of all the columns together, so a wide table gets coarser bins.
BIN_EDGES = 131_072
# Trees need a dense table, so they see only this range of a sparse one's columns.
SPARSE_COLUMNS = 32, 256
# Whole numbers are read as IDs only in a table of this many rows, as each ID needs
# several. Only the first few columns that could be IDs are examined, to save time.
ID_ROWS, ID_CANDIDATES = 2000, 30
# The most ID columns, and IDs in each. Each ID is stored, with an effect per class.
ID_COLUMNS, IDS = 3, 20_000

# ---- The boosting member ----


@dataclass(frozen=True)
class BoostingPlan:
    """How to boost a table of some size. The defaults suit a small one, of classes."""

    # The most rounds, and the share of each tree's Newton step that is taken.
    rounds: int = 50
    rate: float = 0.25
    depth: int = 5
    # The bins of a histogram, and how many of the best columns keep all of theirs.
    n_bins: int = 16
    n_fine_columns: int = 2
    # What a round draws to choose its splits on.
    row_share: float = 0.8
    n_columns: int = 24
    # What is added to the Hessian of a leaf.
    ridge: float = 1


# More rows support more rounds.
MEDIUM_PLAN = BoostingPlan(rounds=70)
# A number needs finer steps than a class, and each of its rows has a larger Hessian.
NUMBER_PLAN = BoostingPlan(rounds=100, rate=0.2, n_bins=32, row_share=0.7, ridge=5)
# With many rows a round is costly, so trees are fewer and deeper, on fewer columns.
LARGE_PLAN = replace(NUMBER_PLAN, rounds=80, depth=7, row_share=1, n_columns=16)
HUGE_PLAN = replace(LARGE_PLAN, rounds=60, rate=0.3)
# Up to this many rows, fine bins would cost more than the rows that fill them.
COARSE_ROWS = 2000
# Enough rounds to show whether trees add anything. The full fit goes on from them.
TRIAL_ROUNDS = 10
# A round is hundreds of NumPy calls. On fewer rows than this they are so short that
# threads only wait for each other's GIL.
THREADED_ROWS = 150_000
# With more columns, each fold grows apart, so that it can learn which columns matter.
MANY_COLUMNS = 150
# The training rows and their scores, of all the folds together, bound time and memory.
BOOSTING_ROWS, BOOSTING_ENTRIES = 600_000, 10_000_000
# The held-out rows that are enough to tell when to stop.
BOOSTING_HELD_ROWS = 20_000
# Its stored size, which leaves room for the members after it, and the trees' share.
BOOSTING_BYTES, TREE_SHARE = 9_000_000, 0.6
# With more classes, splits are chosen on this many random mixtures of them, so that a
# histogram's cost does not grow with the classes.
BOOSTING_OUTPUTS = 3
# Rounds are noisier than a linear member's steps, so boosting waits longer for a gain.
# A gain under the second number is nothing, even if the error is nearly zero.
BOOSTING_PATIENCE, LEAST_GAIN = 5, 1e-4
# Weights count in units of the median observation. This floor on the median, as a
# share of the mean, stops rows of almost no weight from inflating all the others.
LEAST_UNIT_WEIGHT = 0.02
# The largest Newton steps in a logit, which explode where the Hessian vanishes.
MOST_LEAF_STEP, MOST_EFFECT_STEP = 5, 2
# Each side of a split needs this share of the ridge as Hessian, to learn enough.
LEAST_LEAF_SHARE = 0.3
# Sorting levels by noise alone gains about this much for each level, in units of what
# a split at random gains.
CHANCE_GAIN = 0.6
# Trees cannot isolate more levels than this cheaply, so each level also gets an effect.
FEW_LEVELS = 16
# Each effect costs a pass over the rows a round, and slows the others' steps. Past
# this many such columns, only those that beat chance by these standard errors get one.
EFFECT_COLUMNS, EFFECT_Z_SCORE = 32, 3
# In such a column, trees pool the levels under this share of the rows, which they would
# only sort by their noise.
RARE_LEVEL_SHARE = 0.001
# A round searches this share of the columns, so that trees differ, but a few at least.
COLUMN_SHARE, LEAST_COLUMNS = 0.7, 4
# The first look at each column alone is rough: this many entries, and this many bins
# for a number.
SCREEN_ENTRIES, SCREEN_BINS = 2_000_000, 4
# What a column gained fades by this factor a round, as the trees use up what it tells.
GAIN_DECAY = 0.9
# A column that has gained nothing counts as this share of the mean, to get its turn.
EXPLORATION = 0.1

# ---- The forest member ----

# The trees of a forest, and of one on a large table. They are multiples of the usual
# numbers of folds there, so that every fold is scored by equally many.
TREES, LARGE_TREES = 45, 36
TRIAL_TREES, LARGE_TRIAL_TREES = 15, 6
# Those of a thorough fit are multiples of the ten ways to hide two folds of five.
THOROUGH_TREES, THOROUGH_TRIAL_TREES = 70, 20
# The rows of one tree, and a node needs one more row to split for each so many of them.
# Both bound the nodes that are stored.
TREE_ROWS, ROWS_PER_SPLIT_ROW = 10_000, 2000
# The one-hot columns of all the categories together. A tree reads them as floats, so
# a table of many categories gets fewer for each, or none.
FOREST_ONE_HOTS = 1500
# With more classes, trees split on this many random codes of the class, to save time.
FOREST_OUTPUTS = 6
# Over this many features and entries, even a small table's forest is worth a trial.
COSTLY_FEATURES, COSTLY_ENTRIES = 100, 100_000
# Rows descend this many nodes between checks for having arrived, which cost as much.
FOREST_STRIDE = 5
