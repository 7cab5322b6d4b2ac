"""Native code that takes only some of the steps in each state, by the rules of `iocheck.reduction`."""
