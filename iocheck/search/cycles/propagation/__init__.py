"""What MAP, BLEDGE and NEGC share: values that propagate along the edges of a region until none rises."""
