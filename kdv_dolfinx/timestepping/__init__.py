"""Runge-Kutta schemes, their nonlinear solvers and the step size controllers."""
