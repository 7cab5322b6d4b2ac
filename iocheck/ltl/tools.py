"""The tools whose notations for formulas differ."""

DIVINE_2 = "DiVinE 2"
SPIN = "Spin"
LTSMIN = "LTSmin"
SPOT = "Spot"
