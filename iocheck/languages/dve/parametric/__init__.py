"""Text that stands for a larger model: m4's macros, and the inputs, templates and macros of DiVinE 3."""
