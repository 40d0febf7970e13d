"""The Gymnasium envs.

`BaseEnv`, `SingleEnv` and `NativeVectorEnv` hold all that Gymnasium asks for, whatever the kind of
market. A kind adds its description, batch, infos and viewer, as `PricingEnv` does.
"""
