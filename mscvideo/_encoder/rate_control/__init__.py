"""Rate control: finds the lambda, or the quantiser step, that meets the user's target.

For the multiscale operator, `controller` finds a first lambda, `passes` corrects it until the packet meets its
`secant.Budget`, and `allocation` spreads it over the temporal layers. The predictive method (`bisection`) and the
paper's operators search other variables, and each says why it has a controller of its own.
"""
