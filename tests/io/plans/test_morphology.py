import numpy as np
import pytest
from scipy import ndimage

from covbsm_io.walls import morphology

SCIPY = {
    morphology.dilated: ndimage.maximum_filter,
    morphology.eroded: ndimage.minimum_filter,
    morphology.opened: ndimage.grey_opening,
    morphology.closed: ndimage.grey_closing,
}


@pytest.mark.parametrize("ours", SCIPY)
@pytest.mark.parametrize("shape", [(1, 1), (2, 30), (41, 23)])
def test_the_results_are_scipys(ours, shape):
    grey = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    for image in (grey, grey.T, grey > 245, grey > 10):
        for side in (1, 3, 5, 9, 13, 31, 101):
            np.testing.assert_array_equal(ours(image, side), SCIPY[ours](image, side), strict=True)
