"""Looking at a model and its traces with the interpreter: simulation, drawings and a page for a browser."""
