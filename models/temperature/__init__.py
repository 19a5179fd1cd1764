"""A reservoir's temperature by depth: the EOLE model, as Prats, Salençon, Gant and Danis state it.

Equation numbers are those of the supplement to "Simulation of the hydrodynamic behaviour of a
Mediterranean reservoir under different climate change and management scenarios".
"""
