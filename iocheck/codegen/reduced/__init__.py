"""Native code that takes only some of the steps in each state, by the tables of `iocheck.reduction`."""
