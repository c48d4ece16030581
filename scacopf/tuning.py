"""The constants that decide how much effort goes where, each with its reason. One set serves all cases.

"The tolerance" is `Options.tolerance` times the score, in $/h. Constants of a numerical method that knows
nothing of grids stay with that method.
"""

# The outer loop.

MOST_ROUNDS = 30
"""Runs of the SQP. The benchmark's cases need fewer than ten, so more mean that the search goes in
circles."""
CIRCLING_ROUNDS = 4
"""From here on, an escape does not wait for a sweep to confirm the master. With `--recourse ipopt`,
`net01-stressed` would otherwise spend all its rounds in a trap, 29% above the optimum."""
ITERATIONS_PER_ROUND = 4
"""Times the round's number. Early on, a sweep soon finds other outages that matter."""
CONFIRMATION = 2.0
"""A sweep confirms the master's value within this many tolerances, as each of the two is known to one."""
ESCAPE_SPAN = 1.0
"""In place of SLOPE_SPAN: slopes that see past any saturated unit. An escape gains 0.001% on `net02`."""
ESCAPE_REJECTIONS = 3
"""An escape ends after so many rejected steps in a row: a trap that its slopes can see is left at once."""
ESCAPE_WORTH = 30.0
"""An escape takes about a tenth of a run, so it is tried only where penalties are this many tolerances. Where
the master holds outages, their whole cost counts: `activsg200` would spend 40% of its time for no gain."""
IPOPT_SHARE = 0.05
"""A sweep calls no Ipopt for a gain below this share of all penalties: the dispatch is about to move."""
FIRST_ROUGHNESS = 0.02
"""The share to which penalties are solved in the first round, after which the dispatch moves far."""
LARGEST_SHARE = 0.002
"""The same in later rounds, unless the tolerance asks for less."""
DRAFT_SIZE = 1_000_000
"""Outages times buses. From here on, a sweep that is likely to be the last writes its responses at once."""
SUSPECT_SHARE, SUSPECT_PENALTY = 0.1, 0.01
"""Those that it solves before that: in a first sweep this share of the outages, and later those whose penalty
was this share of what a sweep may differ from the master by."""
SAMPLE = 64
"""Outages that stand for the whole list, for the clock and for the first steps."""
PILOT_SIZE = 10_000_000
"""Outages times buses. From here on, the first steps need not wait for a sweep."""
CROWDED_SHARE, CROWDED_TOLERANCE = 0.1, 1e-3
"""If this share of the outages has a penalty, a sweep that cannot be the last leaves this share of the score
unrepaired."""
PILOT_SWEEPS = 3.0
"""With time for fewer sweeps of bare power flows, two sweeps and a round between them do not fit."""
PILOT_PENALTY, PILOT_ROUNDS = 0.01, 3
"""Further rounds come before the first sweep while the penalties seem to be this share of the score."""
SEVERITY_MEMORY = 0.5
"""The share of an outage's rank that outlasts a sweep, so that one which has just been secured stays high."""

# Ipopt's penalised subproblems in the master's loop.

MU_STAGES, MU_GROWTH = 2, 10.0
"""Rounds before μ is final. With μ = 1e7, a kink of the first tier is rounded off over about 1 MW."""
SMALLEST_MU = 1e7
"""Far from the optimum, μ is of the size of the largest penalty, which then pays for moving z by 1 p.u."""
LARGE_PENALTY = 0.2
MOST_LARGE, LARGE_BUSES = 4, 4000
"""By default, an outage whose penalty is this share of the cost goes to Ipopt; but only the worst few, as
each takes as long as dozens of repairs. Their number times the buses is capped too: at 9,000 buses, one takes
minutes."""
HIDDEN_SLOPE = 0.1
"""An outage stays with the repair if the span changes a slope by this share of its largest. Without this
rule, the SQP of `activsg500` stalls at six times the score."""
FAR_ROUNDS = 2
"""Rounds that may use the span of an escape. Without them, `activsg500` stalls in the same way."""

# A secure dispatch. Prices are those of the first MW of a violation, in $/h of the score.

FIRST_SECURE_PRICE = 300.0
"""For the SQP, which steep penalties slow down. It secures every outage of net01 and net02 at once."""
HELD_SECURE_PRICE = 1e4
"""For outages that the master holds. With 1e5, `data/ieee118` takes 1.5 times as long, and `case73` twice."""
PRICE_RISES = 4
"""Each is tenfold. An outage that the last does not secure is given up, even if no reason is found."""
DOUBTED_PRICE = 1e4
"""An outage that the SQP leaves violated at a higher price is asked whether it can be secured at all."""
SECURE_BASE_FACTOR = 200.0
"""Brings the base case's violations to 100,000 $/h per MW at once. They have no variables unless they pay."""
SECURE_MARGIN_MW = 0.003
"""An outage with a larger priced violation is not yet secured, though only one of 0.01 MW is reported."""
SPARE_LOAD_MW = 0.0015
"""What an outage must carry besides its load, to keep off a collapse. A solved program errs by 0.0003 MW."""
SETTLED_SHARE = 0.1
"""Prices rise again once the master expects to remove less than this share of what they add."""

# The master.

FIRST_RHO = 100.0
"""$/h per p.u.²: small beside the network's curvature, so that the first step is a long one."""
LARGEST_CARRIED_RHO = 1e4
"""A larger ρ answers one round's poor model, and would freeze the next round."""
RHO_PER_PENALTY = 5e-4
"""Huge penalties have huge slopes, and need a larger first ρ to keep the step short."""
SAFEGUARD = 0.1
"""Solodov's p̄, in per unit: how far the base case may drift from its equations."""
ITERATION_BUSES = 2000
"""On a grid of this size an iteration must promise the tolerance; on a larger one, where it is slower,
more."""
MOST_QP_FAILURES = 4
"""Per round. Each failure makes ρ four times as large, and a QP that still fails will not recover."""
WORST_OUTAGES = 20
"""These stand for themselves. So do all of a working set that is less than twice as large. Without
representatives, `net70`, `net02` and `activsg500` take 1.2, 1.4 and 1.6 times as long."""
CLASS_LIMITS, STRATUM = 2, 40
"""The others are classed by their two costliest limits, and about every fortieth of a class is solved."""
MODELLED_OUTAGES = 120
"""The worst outages have a term and a local model each. Every row of a model is dense, and slows the QP."""
MODEL_ROWS = 300
LEAST_MODEL_ROWS, MOST_MODEL_ROWS = 2, 32
"""Of all models together, and of each: about as many dense rows as double the time of the QP."""
GROUPS = 20
"""The other outages are added up into this many terms, each of which adds a few dense cuts."""
SLOPE_SPAN = 0.05
"""The change of a unit's output, in per unit, over which its slope is averaged. A saturated unit's true
slope is zero, which hides the gain of a slightly longer move: with true slopes, `activsg500` ends 0.02%
higher, and `net01-stressed` and `net70` take twice as long."""
LIMIT_MARGIN = 0.15
"""Of a branch's rating. A limit with more room, which is a loading below 84%, is left out of the QP."""
ANGLE_MARGIN = 0.1
"""The same for a limit on an angle difference, in radians."""

# Outages that the master holds.

HELD_BUSES = 400
"""The largest grid on which it does. At 500 buses the SQP is faster on the competition's cases."""
FIRST_HELD_BUSES = 1500
"""Outages times buses in the first program. Each later one may hold twice as many as the last."""
ROUGH_SHARE, ROUGH_ITERATIONS = 1e-3, 120
"""For a program that another must follow. Half of them take under 60 iterations."""
ESCAPE_WORK, ESCAPE_BUSES = 8e6, 60
"""Newton steps times variables, about 3 s. A search that has done more joint work begins no escape. At
the standard prices, a larger grid may do more, by the square of its size: PGLib's `case118` gains 0.14%."""

# The published masters.

PUBLISHED_ITERATIONS = 300
FIXED_AFTER, FIXED_RHO = 100, 1e6
"""As in Wang and Petra's experiment: 300 iterations, and B = 1e6·I after the hundredth."""

# The base case.

BARRIER_BUSES = 300
"""On a smaller grid, Ipopt alone takes little longer than loading the barrier method's kernels."""
ANCHOR = 1e5
"""$/h per p.u.²: keeps a warm start near its secure outputs, without making imbalances pay."""
RESTORATION_ANCHOR = 1e8
"""Outweighs the costs, so that a restoration moves an output by about 0.01 MW more than it must."""
TEMPTING = 0.3
"""A violation gets a variable once its multiplier is this share of its price, before it begins to pay."""

# An outage.

FLOW_TOLERANCE_PER_BUS = 2e-10
"""The errors of a power flow may add up to this much per bus. At 500 buses that costs 0.01 $/h."""
FLOW_TOLERANCE_SHARE = 1e-5
"""Below this `Options.tolerance`, power flows are solved more tightly in proportion."""
REPAIR_STEPS = 12
"""Successive linear programs settle in two or three steps. One that takes more is left to Ipopt."""
FINAL_SHARE = 0.3
"""Of the tolerance of a sweep, that of the responses that are written."""
CRAWL, FINAL_CRAWL = 2e-3, 3e-5
"""An iteration of the master takes as long as some 500 steps of a repair, so a step must gain this share of
what an iteration must. The responses that are written get more patience."""
CONTINUATION_STEPS = 6
"""Halvings that bring a diverging flow to within 2% of the most that can be withdrawn."""
SHEDDING_STEPS = 9
"""Bisections that find the load or generation that must go in a collapse, to 0.4% of that nearby."""
IPOPT_SOLVES = (2, 8)
IPOPT_BUSES = 16_000
"""Solves per subproblem, times buses, within the range above. Each switch of regimes gains less."""
MOST_WATCHED = 24
"""Limits that an outage remembers. Each costs an adjoint solve at every evaluation."""
CONFIRMED = 0.01
"""A power flow within this share of Ipopt's value confirms it."""
LONGEST_SECONDS, LONGEST_SECONDS_PER_BUS = 60.0, 0.005
"""After this long an outage keeps its best response. That is many times what a sound one takes."""

# Batches of outages.

BATCH_SECONDS, SHORTEST_BATCH_SECONDS = 0.25, 0.005
"""A message costs about a millisecond, and a long batch leaves the other workers idle at the end."""
BATCHES_PER_WORKER = 3
"""Of the work that is left. So batches shrink towards the end, and the workers finish together."""
BATCH_BUSES = 80_000
"""Outages times buses in a batch: about 4 MB of text. The master holds several batches per worker."""
BATCHES_WITHOUT_TEXT = 4
"""Without text, a batch may be as large as so many. Each costs rank 0 about 0.3 ms."""
OVERDUE_BATCH_SECONDS = 1.0
"""A worker that has been at a batch for this long hands the rest back, for others to share."""
LONG_LIST = 50_000
"""Outages. The workers do not hold a longer list, nor a result its tables: each would take 20 MB or more."""

# The periods of a schedule.

CACHED_BUSES = 50_000
"""Periods times buses whose factors a worker keeps, in about 200 MB."""
PERIOD_PATIENCE = 10.0
"""A period's base case may take this many times as long as an outage, before its worker counts as stuck."""
PERIODS_APART = 8
"""From here on, periods that nothing ties are a task each. Fewer would leave too many workers idle."""
JOINT_PERIODS = 96
"""The most that are solved jointly by default. That takes 800 MB on rank 0 for `activsg200`."""
WINDOW_HOURS, LONGEST_WINDOW_HOURS = 24.0, 168.0
WINDOW_PER_STORE, WINDOW_PER_OVERLAP = 6.0, 4
"""A window is whole days, and this many times as long as a store takes to run empty, and as its overlap with
the solve of a seam, unless a ramp takes longer. The benchmark's part `year` measures what that costs."""
STAGED_SIZE = 250_000
"""Outages times buses in a window. More text than these 10 MB goes through the run's folder, if it can."""

# The clock.

SCREEN_SECONDS = (1e-3, 1.5e-6)
WRITING_SECONDS = (1.5e-3, 2.4e-6)
"""Until they are measured: a worker's time to screen an outage, and to screen, score and write it. Each is
given as a constant and a part per bus."""
TABLE_SECONDS = (0.05, 1.5e-4)
"""The same for the tables and the report, which are written once and so cannot be measured first."""
OVERHEAD = 1.2
"""Wall clock over the workers' own time: messages, the disk, and a master that shares their cores."""
CLOSING_SHARE = 0.02
"""Of the time limit, kept free for errors in these estimates."""
FIRST_SWEEP_SHARE = 0.4
"""Of the time to spare, what the first sweep's repairs may take. The first steps gain more than they do."""
BATCH_SHARE = 0.3
"""Of the time for repairs, what one batch may use. A worker holds two batches at once."""
PATIENCE_SECONDS = 2.0
"""How late a batch may be before its worker counts as stuck. One step of a solver cannot be interrupted."""
LONG_ROUND_SECONDS = 120.0
"""A shorter round is repeated after a kill, which gives the very result of an undisturbed run."""


def batch_seconds(left: float, workers: int) -> float:
    """What the next batch should take, if the outages that wait are expected to take `left`."""
    return min(max(left / (BATCHES_PER_WORKER * workers), SHORTEST_BATCH_SECONDS), BATCH_SECONDS)


def tolerance_at(share: float, score: float) -> float:
    """The tolerance in $/h."""
    return share * max(abs(score), 1.0)


NODE_WORK = 3000
"""Buses times states, over the nodes that the search for positions may solve beyond its first dive. That is a
hundred nodes for five buses and five outages, and none from about fifty buses with all outages."""
MOST_NODES = 300
DIVE_NODES = 12
"""For a dive that fixes the devices in turns, where rounding all at once has failed."""
ROUNDING_SHARE = 0.5
"""Of a time limit, what the search with continuous devices leaves to that with real positions."""
ROOT_ROUGHNESS = 10.0
"""On the tolerance of a search with continuous devices that is only rounded. On `net70`, its last 0.01% took
as long as all before it."""
