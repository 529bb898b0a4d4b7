"""The size limits of the searches for gates and circuits, with their reasons. Work is never in seconds."""

# Training. The model is one pure state: the qubits, the references, and what purifies the pairs.
MAX_AMPLITUDES = 2**14  # a step then takes some milliseconds
MAX_TRAINED_PAIRS = 2  # for each party; two teleport a qubit there and back
MAX_UNITARY_QUBITS = 4  # a unitary has 4 to this power of entries, once for each history
MAX_NOISY_UNITARY_QUBITS = 2  # a larger one takes 20 CNOTs, whose errors cost more than it can gain
MAX_HUBS = 2  # the parties with the most qubits of the gate
STARTS = 6  # of a small model; about one in three ends at the best value
MIN_STARTS = 2
FULL_STARTS_AMPLITUDES = 2**10  # larger models get fewer starts, in proportion
STEPS, POLISHING_STEPS = 150, 600  # for each start, and then for the best
MAX_CHECKED_SUCCESS = 0.9  # where more is asked for, rejecting a whole outcome seldom pays
LEAST_GAIN = 1e-7  # training converges no better, and a named protocol is shorter

# Pairs. Each different set of links gets a search of its own.
MAX_LINKS_PER_HOP = 6  # the search and the score grow quickly beyond, and the gain is small
MAX_TRAINED_LINKS = 2  # gradient descent on more takes minutes
LEAST_PAIR_EFFORT = 0.25  # with less, gradient descent stops short
MAX_LEARNED_PAIRS = 6
PAIR_EFFORT = 0.25  # a pair is one ingredient of several

# Placing a circuit.
MOVES_PER_VERTEX, MIN_MOVES, MAX_MOVES = 150, 10_000, 60_000  # a move takes some microseconds
MAX_REPRICINGS = 4  # times that links which ran out are made dearer
MAX_PARTIES_WITH_HELPERS = 16  # in larger networks, only those that can hold qubits host gates
MAX_WHOLE_GATE_QUBITS = 4  # wider gates are decomposed
MAX_SCORING_COST = 2e11  # multiplications: about half a minute
MAX_COMPARING_COST = 2e10  # dearer candidates are compared by their estimates
MAX_CLIMBING_COST = 5e10  # of all the trials together
# With more steps and more qubits than these, even planning a contraction takes long, and seldom pays.
MAX_SCORED_STEPS, ALWAYS_PLANNED_QUBITS = 2000, 10
