"""Scaling rules that give Vp and density from Vs, as polynomials with the constant term first."""

VP_RULES = {
    "brocher": (0.9409, 2.0947, -0.8206, 0.2683, -0.0251),  # Brocher (2005), eq. 9
    "mudrock": (1.36, 1.16, 0.0, 0.0, 0.0),  # Castagna et al. (1985), for wet sediment
}

# Both as in the program of Wu et al. (2024).
DENSITY_RULES = {
    "crust": (1.22679, 1.53201, -0.83668, 0.20673, -0.01656),
    "mantle": (3.42 - 1.0, 1 / 4.5, 0.0, 0.0, 0.0),  # 3.42 + (Vs - 4.5)/4.5
}

# Chosen, so that sediment has a Qs of about 20 to 150; and for P, the loss of shear alone in a Poisson solid.
BODY_QS, QP_OVER_QS = (15.0, 50.0), 2.25
