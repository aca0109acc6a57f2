"""What the potential says of itself must follow from f."""

import numpy as np
from pytest import approx

from chhs_core.spec.cases.potential import FreeEnergy


def test_the_profile_is_at_rest_and_holds_the_energy_sigma():
    well, x = FreeEnergy(0.3), np.linspace(-6, 6, 24001)
    phi = well.profile(x)
    slope = np.gradient(phi, x)
    bulk, gradient = phi**4 / 4 - phi**2 / 2 - well.bulk(phi), (0.3 * slope) ** 2 / 2
    assert bulk == approx(gradient, abs=1e-6)
    assert np.trapezoid(bulk + gradient, x) == approx(well.sigma, rel=1e-6)
    assert slope.max() == approx(1 / well.width, rel=1e-6)
    assert phi[[0, -1]] == approx(well.phases)
    assert well.share(phi[[0, 12000, -1]], -1) == approx([1, 0.5, 0], abs=1e-9)


def test_the_walls_obey_youngs_law():
    well = FreeEnergy(0.3)
    minus, plus = (well.wetting(60) * (phi**3 - 3 * phi) for phi in well.phases)
    assert minus - plus == approx(well.sigma / 2)
