"""For agents that are costly to call: regret at each step, prompts, and an Inspect task."""
