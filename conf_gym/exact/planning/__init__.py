"""What the solvers share: best prices, backward induction, beliefs and regret."""
