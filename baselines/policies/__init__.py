"""The reference policies. Unlike learners, they know the market's true parameters."""
