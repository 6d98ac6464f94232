"""Experiment 1 of the paper: a smooth ρ̇ in u_tt − u_xx = 0 on [−1, 1], by the boundary control method.

It takes a few seconds.
"""

import linbc
from linbc.experiments import smooth

survey = linbc.design(linbc.Medium((-1, 1)), modes=10, T=5, dt=4e-4)
data = linbc.simulate(survey, rho_dot=smooth, noise=[0, 0.01, 0.05], seed=0)
result = linbc.reconstruct(data)

error = linbc.relative_error(result.rho_dot, smooth)
print(error.to_pandas().map("{:.1e}".format))
linbc.plot(result, truth=smooth).savefig("paper.png", dpi=80)
