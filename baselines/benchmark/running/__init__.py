"""Making a sweep's runs, each in a process of its own, here or on a cluster."""
