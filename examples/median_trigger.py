"""A trigger rule of your own: centre each box on the median of the predicted measurement.

    hushnet run ungm --set trigger.file=examples/median_trigger.py --set steps=2000

The paper's rule takes the mean. Where the prediction is skewed, the median lies nearer to most
samples, so fewer of them leave the box.
"""

import numpy as np


def centre(forecast):
    """One number for each channel. `forecast.draws` has equally likely predicted measurements."""
    return np.median(forecast.draws, axis=0)
