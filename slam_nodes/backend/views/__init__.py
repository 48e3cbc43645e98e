"""The map that the nodes' sweeps make, in the form that new sweeps are matched against."""
