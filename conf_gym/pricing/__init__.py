"""One product whose price the agent sets, which is the paper's market."""
