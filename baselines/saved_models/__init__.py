"""Opening models that other libraries saved, for `conf-gym evaluate`.

Their files hold pickles, so opening one runs code. Our own agents are never read through here.
"""
