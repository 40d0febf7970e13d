"""One run of a learner: training it, then scoring, drawing and storing the result."""
