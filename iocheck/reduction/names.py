"""The reductions, as reports and options name them."""

PARTIAL_ORDER = "partial-order"
MERGING = "merging"
DEAD_VARIABLES = "dead-variables"
SYMMETRY = "symmetry"

IN_WORDS = {
    PARTIAL_ORDER: "partial order reduction",
    MERGING: "merging",
    DEAD_VARIABLES: "clearing dead variables",
    SYMMETRY: "symmetry",
}
