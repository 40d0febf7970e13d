"""A storefront's optimum, bound and reference policies. They share no code with its round."""
