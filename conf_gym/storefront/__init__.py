"""Many products that compete for display. It has the parts of `pricing`, under the same names."""
