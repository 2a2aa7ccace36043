"""Take an image apart into curvelets, find which way its lines run, and put it together again."""

import numpy as np

from napari_wavelets import core

image = np.random.default_rng(0).normal(size=(128, 128)).astype(np.float32)
image[:, ::8] += 2  # Vertical stripes.

transform = core.Curvelet(image.shape)
coefficients = transform.forward(image)
assert np.allclose(transform.inverse(coefficients), image, atol=1e-4)

angle = transform.angles(1)[transform.energy(image)[1].argmax()]
print(f"The strongest structure runs at {angle:.0f}°.")

for scale in range(transform.scales):
    coefficients[scale, np.abs(transform.angles(scale) - angle) < 15] = 0
destriped = transform.inverse(coefficients)
assert abs(destriped[:, ::8].mean() - destriped.mean()) < 0.2
