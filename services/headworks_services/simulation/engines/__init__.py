"""Hydraulic solvers, behind one interface."""
