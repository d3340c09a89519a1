"""The map model: choice among places, the equilibrium, the optimum and its prices."""
