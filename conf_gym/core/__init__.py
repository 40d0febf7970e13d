"""What every kind of market shares: option checks, tastes, the compiler, and base classes."""
