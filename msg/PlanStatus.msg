# What a node is doing, and how its latest solve went.

std_msgs/Header header

# The same values as diagnostic_msgs/DiagnosticStatus.
uint8 OK=0
uint8 WARN=1
uint8 ERROR=2
uint8 level

# One word for programs, such as "waiting" or "arrived"; each node's page in docs/ lists its own.
string state

# One line for people: the cause and the fix, when something is wrong.
string message

# The solve that this message reports: "optimal", "feasible", "infeasible" or "unsolved".
# Empty when there was none, and the fields below then mean nothing.
string solve_status

# What found the solution: "learned", "relaxation", "search", "catalogue", "guess" or "none".
string source

float64 cost
float64 bound
uint32 convex_solves
float64 solve_seconds
