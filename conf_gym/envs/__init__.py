"""The pricing envs under their registered entry points, which users' datasets store."""
