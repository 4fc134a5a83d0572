"""Starting values of the adaptive models."""

import numpy as np

_mean = np.array([((4 + c % 4 + 0.5) * 2 ** (min(c // 4, 8)) - 4) / 512 for c in range(40)])
CHANCES = np.tile(np.repeat(np.rint(4096 / (1 + _mean)).clip(64, 4090), 6), 3).astype(np.int64)
MAGNITUDE_WEIGHTS = np.tile(np.array([20, 70, 50, 60, 16, 8, 4, 2, 2], np.int64), (10, 1))
SIGN_WEIGHTS = np.zeros((10, 11), np.int64)
