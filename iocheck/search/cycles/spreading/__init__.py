"""What MAP, BLEDGE and NEGC share: values that spread along the edges of a region until none rises."""
