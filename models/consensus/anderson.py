"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

from collections import deque

import numpy as np

from tieline.arrays import Floats

REGULARISATION = 1e-8
ALLOWED_GROWTH = 2.0


class Anderson:
    def __init__(self, memory: int) -> None:
        self._images: deque[Floats] = deque(maxlen=memory + 1)
        self._residuals: deque[Floats] = deque(maxlen=memory + 1)

    def forget(self) -> None:
        self._images.clear()
        self._residuals.clear()

    def next(self, point: Floats, image: Floats) -> Floats:
        """The point to try next, given that the plain iteration takes `point` to `image`."""
        residual = image - point
        extrapolated = len(self._residuals) > 1
        if extrapolated and np.linalg.norm(residual) > ALLOWED_GROWTH * np.linalg.norm(self._residuals[-1]):
            plain = self._images[-1]
            self.forget()
            return plain
        self._images.append(image)
        self._residuals.append(residual)
        # The mix of the remembered steps whose residual is least.
        changes = np.diff(self._residuals, axis=0)
        gram = changes @ changes.T
        if not np.trace(gram) > 0:
            return image
        mix = np.linalg.solve(gram + REGULARISATION * np.trace(gram) * np.eye(len(gram)), changes @ residual)
        accelerated: Floats = image - mix @ np.diff(self._images, axis=0)
        return accelerated
