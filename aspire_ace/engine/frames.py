"""The grid and grey scale of the input, where a saved model works on others."""

from dataclasses import dataclass

import numpy as np

from aspire_ace.core.basis.resampling import Grid, resample


@dataclass(frozen=True)
class Frame:
    """How the input relates to the images that are worked on.

    :param gain: The input, times this, has the working images' sign and grey scale.
    """

    input_grid: Grid
    working_grid: Grid
    gain: float = 1.0

    @property
    def zoom(self) -> float:
        """Pixels of the input in a working pixel."""
        return self.working_grid.pixel_size / self.input_grid.pixel_size

    @property
    def is_resampled(self) -> bool:
        return self.input_grid != self.working_grid

    def to_input(self, images: np.ndarray) -> np.ndarray:
        """Working images ``(n, box, box)`` on the input's grid, and in its sign and grey scale."""
        images = resample(images, self.working_grid, self.input_grid)
        return images if self.gain == 1 else images / np.float32(self.gain)

    def across_input(self, images: np.ndarray) -> np.ndarray:
        """Images ``(n, m, m)`` across the working box, as others across the input's."""
        if not self.is_resampled:
            return images
        size, sides = images.shape[-1], (self.working_grid.side, self.input_grid.side)
        wider = min(round(size * sides[1] / sides[0]), self.input_grid.box)
        return resample(images, Grid(size, sides[0] / size), Grid(wider, sides[1] / wider))
