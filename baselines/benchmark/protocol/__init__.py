"""The rules: suites, the runs that they ask for, who may learn, and what is metered."""
